# The base needs Python 3.11 or newer, with venv.
ARG BASE=python:3.11-slim

FROM $BASE AS build
# The names in brackets may be missing.
COPY pyproject.toml constraints.txt README.m[d] LICENS[E] wheel[s] /source/
COPY byzopt /source/byzopt
# With a folder of wheels beside this file, it installs from those alone and needs no network.
RUN cd /source && python3 -m venv /opt/byzopt \
 && if ls *.whl > /dev/null 2>&1; then export PIP_NO_INDEX=1 PIP_FIND_LINKS=/source; fi \
 && /opt/byzopt/bin/pip install -q --no-cache-dir --disable-pip-version-check --prefer-binary -c constraints.txt . \
 && /opt/byzopt/bin/pip uninstall -q -y pip setuptools \
 && find /opt/byzopt/lib -path '*/tests/*' -type f ! -name '_*' -delete

FROM $BASE
RUN install -d -o 10001 -g 10001 /work/runs && install -d /key
ENV PATH=/opt/byzopt/bin:$PATH
WORKDIR /work
USER 10001:10001
ENTRYPOINT ["byzopt"]
COPY --from=build /opt/byzopt /opt/byzopt
