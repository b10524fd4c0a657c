#!/bin/sh
# netcover reads no cache that it cannot write to, and the image's own files may be mounted read-only.
mkdir -p "$NUMBA_CACHE_DIR" && cp -R /opt/netcover/kernels/. "$NUMBA_CACHE_DIR" ||
    echo "netcover: $NUMBA_CACHE_DIR cannot be written; mount an empty volume on /tmp" >&2
[ "$1" = dask ] && exec "$@"
exec netcover "$@"
