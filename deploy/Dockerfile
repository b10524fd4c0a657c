# From the top of the repository: docker build -f deploy/Dockerfile -t netcover:0.1.0 .

FROM python:3.11-slim AS base
# numba uses a cached kernel only on the processor it was compiled for, and every machine is "generic".
ARG CPU=generic
ENV PATH=/opt/netcover/bin:$PATH \
    NUMBA_CACHE_DIR=/opt/netcover/kernels \
    NUMBA_CPU_NAME=$CPU

FROM base AS build
# For example "[plot]".
ARG EXTRAS=""
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY tools/editable.py tools/
COPY api api
COPY core core
COPY stream stream
COPY connectors connectors
RUN python -m venv /opt/netcover && /opt/netcover/bin/pip install --no-cache-dir ".${EXTRAS}"
COPY deploy/compile_kernels.py /compile_kernels.py
RUN /opt/netcover/bin/python /compile_kernels.py && chmod -R a+rX /opt/netcover/kernels

FROM base
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp --shell /usr/sbin/nologin netcover \
    && install -d -o 10001 -g 10001 /var/lib/netcover
COPY --from=build /opt/netcover /opt/netcover
COPY deploy/entrypoint.sh /entrypoint.sh
# Any address but loopback needs a token, so the container must be given NETCOVER_TOKEN.
ENV NETCOVER_STATE=/var/lib/netcover \
    NETCOVER_HOST=0.0.0.0 \
    NETCOVER_PORT=8642
USER 10001:10001
VOLUME /var/lib/netcover
EXPOSE 8642
HEALTHCHECK --interval=30s --timeout=10s --start-period=30s \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['NETCOVER_PORT'])); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["sh", "/entrypoint.sh"]
CMD ["serve"]
