# fadewatch for readings that are on MQTT, or behind a serial-to-Ethernet adapter.
# Build it from the top of the checkout: docker build -f deploy/container/Dockerfile -t fadewatch .
ARG BASE=python:3.13-slim

FROM $BASE AS build
# Such as [can,signed-models].
ARG EXTRAS=
COPY pyproject.toml README.md /src/
COPY edge /src/edge
COPY firmware_bridge /src/firmware_bridge
COPY models /src/models
RUN python3 -m venv /opt/fadewatch \
    && /opt/fadewatch/bin/pip install --no-cache-dir --disable-pip-version-check "/src$EXTRAS"

FROM $BASE
COPY --from=build /opt/fadewatch /opt/fadewatch
RUN useradd --system --uid 990 --user-group --home-dir /var/lib/fadewatch fadewatch \
    && install -d -o fadewatch -g fadewatch -m 750 /var/lib/fadewatch
# The kernels are compiled on first use, for the processor that runs them, and kept in the volume.
ENV PATH=/opt/fadewatch/bin:$PATH NUMBA_CACHE_DIR=/var/lib/fadewatch/kernels
USER 990:990
VOLUME /var/lib/fadewatch
ENTRYPOINT ["fadewatch"]
CMD ["run"]
