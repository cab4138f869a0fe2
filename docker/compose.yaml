# From the folder with your problem files:
#     HOST_USER="$(id -u):$(id -g)" docker compose -f path/to/docker/compose.yaml run --rm bangbang solve lshape
services:
  bangbang:
    build: ..
    image: bangbang
    user: ${HOST_USER:-1000:1000}
    shm_size: 1gb
    volumes:
      - ${PWD}:/data
