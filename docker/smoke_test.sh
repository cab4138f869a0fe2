#!/bin/bash
# Try a built image as a user who is not root: docker/smoke_test.sh IMAGE [docker|podman|buildah]
set -euo pipefail
image=$1
engine=${2:-docker}
data=$(mktemp -d)
user=$(id -u):$(id -g)
if [ "$(id -u)" -eq 0 ]; then
    user=4321:4321
    chown "$user" "$data"
fi

if [ "$engine" = buildah ]; then
    container=$(buildah from --pull-never "$image")
    trap 'buildah rm "$container" >/dev/null; rm -rf "$data"' EXIT
    run() { buildah run --user "$user" -v "$data:/data" "$container" -- /opt/bangbang/entrypoint.sh "$@"; }
else
    trap 'rm -rf "$data"' EXIT
    run() { "$engine" run --rm --user "$user" -v "$data:/data" "$image" "$@"; }
fi

run doctor
run solve lshape --dofs 5000
examples=(plate chuck hot_plate dosing susceptor)
for name in "${examples[@]}"; do
    run mpirun -n 2 bangbang solve "$name" --dofs 5000
done
run mpirun -n 2 python /opt/bangbang/demos/cube.py
run layout plate --zones 2 --dofs 2000
run simulate plate --design results/plate_layout/layout.dxf --dofs 2000
run mpirun -n 2 bangbang solve mould --dofs 2000
test -s "$data/results/mould/schedule.csv"
for name in lshape "${examples[@]}" demo_cube plate_layout plate_simulated; do
    grep -q '"status": "converged"' "$data/results/$name/summary.json"
    picture=control
    if [ "$name" = hot_plate ]; then picture=boundary_control; fi
    test "$(stat -c %u:%g "$data/results/$name/figures/$picture.png")" = "$user"
done
grep -q '"ranks": 2' "$data/results/plate/summary.json"
echo "The image is in order."
