# Both bases must be Debian, and the first must have Go. See docs/install.md.
ARG BUILD_IMAGE=docker.io/library/golang:1.26-bookworm
ARG RUNTIME_IMAGE=docker.io/library/debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION
RUN scripts/build.sh /out/crosspatch

FROM ${RUNTIME_IMAGE}
# The link makes the default state_dir, ./state, the volume.
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
      alsa-utils ca-certificates espeak-ng libopencore-amrwb0 libvo-amrwbenc0 \
 && rm -rf /var/lib/apt/lists/* \
 && groupadd --gid 9379 crosspatch \
 && useradd --uid 9379 --gid 9379 --groups dialout,audio --home-dir /var/lib/crosspatch --no-create-home \
      --shell /usr/sbin/nologin crosspatch \
 && install -d -m 0750 -o crosspatch -g crosspatch /var/lib/crosspatch \
 && install -d /etc/crosspatch \
 && ln -s /var/lib/crosspatch /etc/crosspatch/state
COPY --from=build /out/crosspatch /usr/bin/crosspatch
USER 9379
WORKDIR /var/lib/crosspatch
VOLUME /var/lib/crosspatch
EXPOSE 5060/udp 5060/tcp 9379/tcp
HEALTHCHECK --interval=10s --timeout=5s --start-period=10s \
  CMD ["crosspatch", "status", "--health", "-c", "/etc/crosspatch/gateway.yaml"]
ENTRYPOINT ["crosspatch"]
CMD ["run", "-c", "/etc/crosspatch/gateway.yaml"]
