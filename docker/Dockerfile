# From the root of the checkout:
#
#     docker build -f docker/Dockerfile -t dolfinx_bts .
#     docker run --rm --init --shm-size=1g -v "$PWD/out:/opt/dolfinx_bts/out" dolfinx_bts
FROM dolfinx/dolfinx:v0.11.0

WORKDIR /opt/dolfinx_bts

COPY scripts/system-packages scripts/
RUN scripts/system-packages demos && rm -rf /var/lib/apt/lists/*

COPY . .
RUN PIP_NO_CACHE_DIR=1 scripts/python demos -c "import dolfinx_bts, gmsh, pyvista"

CMD ["make", "demos"]
