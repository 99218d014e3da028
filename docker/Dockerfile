# One image serves the SuperLink, the emulator, the clients and the job.
ARG PYTHON=3.11
FROM python:${PYTHON}-slim

ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PYTHONUNBUFFERED=1 OMP_NUM_THREADS=1 \
    FLWR_TELEMETRY_ENABLED=0 FLWR_DISABLE_UPDATE_CHECK=1

# The dependencies have a layer of their own, so that a change to the code rebuilds in seconds.
# TORCH_INDEX names an index of CPU-only builds of torch, which saves several GB.
ARG TORCH_INDEX=
COPY pyproject.toml constraints.txt /source/
RUN cd /source \
 && python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > requirements.txt \
 && if [ -n "$TORCH_INDEX" ]; then pip install -c constraints.txt --no-deps --index-url "$TORCH_INDEX" torch; fi \
 && pip install -c constraints.txt -r requirements.txt

# The kernels are compiled now, since the containers' file systems are read-only.
COPY . /source/
RUN pip install --no-deps /source \
 && python -m flower_aircomp.uplink.warmup \
 && useradd --uid 1000 --home-dir /tmp aircomp

USER 1000
ENV HOME=/tmp USER=aircomp
WORKDIR /tmp
CMD ["aircomp", "--help"]
