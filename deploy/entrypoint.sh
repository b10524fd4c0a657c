#!/bin/sh
[ "$1" = dask ] && exec "$@"
exec netcover "$@"
