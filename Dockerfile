# docker build -t coneserve .                     the API and CPU workers
# docker build -t coneserve-gpu --target gpu .    GPU workers; add --build-arg CUDA=13 for CUDA 13

FROM python:3.11-slim-bookworm AS wheel
WORKDIR /source
COPY . .
RUN pip wheel --no-cache-dir --no-deps --wheel-dir /wheels .

FROM python:3.11-slim-bookworm AS cpu-packages
COPY --from=wheel /wheels /wheels
# The compiled code goes into /opt/coneserve/share, where no volume hides it.
RUN python -m venv /opt/coneserve \
    && /opt/coneserve/bin/pip install --no-cache-dir /wheels/coneserve-*.whl \
    && /opt/coneserve/bin/coneserve compile --portable

# The CUDA libraries come as wheels; the driver comes from the host's container toolkit.
FROM cpu-packages AS gpu-packages
ARG CUDA=12
RUN /opt/coneserve/bin/pip install --no-cache-dir "$(echo /wheels/coneserve-*.whl)[cuda${CUDA}]"

FROM python:3.11-slim-bookworm AS runtime
RUN useradd --uid 10001 --create-home coneserve \
    && install -d -o coneserve -g coneserve /data /cache
ENV PATH=/opt/coneserve/bin:$PATH \
    CONESERVE_HOST=0.0.0.0 \
    CONESERVE_PORT=8000 \
    CONESERVE_DATA_DIR=/data \
    XDG_CACHE_HOME=/cache \
    CUPY_CACHE_DIR=/cache/cupy
USER 10001
WORKDIR /home/coneserve
ENTRYPOINT ["coneserve"]

FROM runtime AS gpu
COPY --from=gpu-packages /opt/coneserve /opt/coneserve
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s CMD ["python", "-m", "workers.probe"]
CMD ["worker", "--device", "cuda:0"]

FROM runtime AS cpu
COPY --from=cpu-packages /opt/coneserve /opt/coneserve
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import os, urllib.request as web; web.urlopen(f\"http://127.0.0.1:{os.environ['CONESERVE_PORT']}/health\", timeout=5)"]
CMD ["serve"]
