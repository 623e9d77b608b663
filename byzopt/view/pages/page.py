"""Fill a page's template. Its scripts and styles go inside it, and its policy lets it load nothing else."""

import base64
import hashlib
from importlib import resources
from typing import Any

import jinja2
import msgspec
from markupsafe import Markup

from byzopt import __version__
from byzopt.core.text import printable
from byzopt.view.style import number_text


def render(name: str, scripts: list[str], data: Any, *, connects: bool = False, **values: Any) -> str:
    """`data` reaches the scripts as JSON, in which a number that is not finite is null."""
    pages = resources.files("byzopt.view.pages") / "templates"
    library = resources.files("plotly") / "package_data" / "plotly.min.js"
    files = [library, *(pages / f"{script}.js" for script in ("common", *scripts, name))]
    sources = [file.read_text(encoding="utf-8").replace("</script", "<\\/script") for file in files]
    digests = (base64.b64encode(hashlib.sha256(source.encode()).digest()).decode() for source in sources)
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests)
    policy = f"default-src 'none'; script-src {allowed}; style-src 'unsafe-inline'; img-src data: blob:"
    policy += "; base-uri 'none'; form-action 'none'"
    if connects:
        policy += "; connect-src 'self'"
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("byzopt.view.pages", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        # Control characters are spelled out, or a name could turn the text around it backwards.
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters |= {"measure": number_text, "grouped": "{:,}".format}
    return environment.get_template(f"{name}.html").render(
        policy=policy,
        scripts=[Markup(source) for source in sources],
        data=Markup(msgspec.json.encode(data).decode().replace("<", "\\u003c")),
        version=__version__,
        **values,
    )
