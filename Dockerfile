# The base needs Python 3.11 or newer, with venv.
ARG BASE=python:3.11-slim

FROM $BASE AS build
# A compiler for the C kernel. It stays in this stage. Without one, byzopt is slower and gives the same results.
RUN headers=$(python3 -c "import sysconfig; print(sysconfig.get_path('include'))"); \
    command -v gcc > /dev/null || needed="gcc libc6-dev"; \
    [ -e "$headers/Python.h" ] || needed="$needed python3-dev"; \
    [ -z "$needed" ] \
 || (apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $needed) > /dev/null \
 || echo "warning: cannot install $needed" >&2
# The names in brackets may be missing.
COPY pyproject.toml setup.py constraints.txt README.m[d] LICENS[E] wheel[s] /source/
COPY byzopt /source/byzopt
# With a folder of wheels beside this file, it installs from those alone and needs no network.
# A kernel that was built outside may be for another system, so it is kept only if there is no compiler.
RUN cd /source && python3 -m venv /opt/byzopt \
 && if ls *.whl > /dev/null 2>&1; then export PIP_NO_INDEX=1 PIP_FIND_LINKS=/source; fi \
 && if command -v gcc > /dev/null; then rm -f byzopt/kernels/*.so; fi \
 && /opt/byzopt/bin/pip install -q --no-cache-dir --disable-pip-version-check --prefer-binary -c constraints.txt . \
 && /opt/byzopt/bin/pip uninstall -q -y pip setuptools \
 && find /opt/byzopt/lib -path '*/tests/*' -type f ! -name '_*' -delete
RUN /opt/byzopt/bin/python -P -c "import byzopt.kernels._native" 2> /dev/null \
 || echo "warning: this image has no C kernel" >&2

FROM $BASE
RUN install -d -o 10001 -g 10001 /work/runs && install -d /key
ENV PATH=/opt/byzopt/bin:$PATH
WORKDIR /work
USER 10001:10001
ENTRYPOINT ["byzopt"]
COPY --from=build /opt/byzopt /opt/byzopt
