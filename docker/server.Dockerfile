# The server for FIRE and Open Recon. docker/package.py builds it.
FROM python:3.11-slim

# The kernels are compiled for any processor with AVX2, not for the one that builds the image.
ENV NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=""
COPY . /opt/mcjpdal
RUN /opt/mcjpdal/docker/install.sh python /opt/mcjpdal \
    && python /opt/mcjpdal/docker/fire_start.py /opt/mcjpdal/start-fire.sh

ARG OPEN_RECON_LABEL
LABEL "com.siemens-healthineers.magneticresonance.openrecon.metadata:1.1.0"="${OPEN_RECON_LABEL}"
EXPOSE 9002
HEALTHCHECK --interval=30s --timeout=10s CMD ["python", "/opt/mcjpdal/docker/health_check.py"]
CMD ["mcjpdal", "serve", "--host", "0.0.0.0", "--keep-noise", "/tmp/share/dependency/mcjpdal"]
