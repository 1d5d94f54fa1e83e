# docker build --build-arg VERSION="$(scripts/version)" -t edgebridge .
FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=unknown
ARG TARGETARCH
RUN GOARCH=$TARGETARCH GOARM=7 make build VERSION=$VERSION && mkdir /state

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /src/bin/edgebridge /usr/bin/edgebridge
COPY --from=build --chown=65532:65532 /state /var/lib/edgebridge
COPY --from=build --chown=65532:65532 /state /tmp
USER 65532:65532
ENV STATE_DIRECTORY=/var/lib/edgebridge
VOLUME /var/lib/edgebridge
ENTRYPOINT ["/usr/bin/edgebridge"]
CMD ["run"]
