# Gadgetron's runtime image, with the gadget and the chains. docs/docker.md says how to build it.
ARG GADGETRON_IMAGE
FROM ${GADGETRON_IMAGE}

# The kernels are compiled for any processor with AVX2, not for the one that builds the image.
ENV NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=""
COPY --chown=1000 . /tmp/mcjpdal
RUN /tmp/mcjpdal/docker/install.sh /opt/conda/envs/gadgetron/bin/python /tmp/mcjpdal \
    /opt/conda/envs/gadgetron/share/gadgetron/config
