# From the top of the checkout: docker build -f deploy/Dockerfile -t sleight .

FROM golang:1.26-bookworm AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY client client
COPY cmd cmd
COPY internal internal
RUN CGO_ENABLED=0 go build -trimpath -ldflags='-s -w' -o /sleight ./cmd/sleight

FROM debian:bookworm-slim
# Add python3 or nodejs for code tools in those languages.
RUN apt-get update \
    && apt-get install -y --no-install-recommends bubblewrap ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin sleight \
    && install -d -o sleight -g sleight -m 0700 /var/lib/sleight
COPY --from=build /sleight /usr/local/bin/sleight
USER 10001
ENV SLEIGHT_DATA=/var/lib/sleight \
    SLEIGHT_LISTEN=:7400 \
    SLEIGHT_PROXY_LISTEN=:7401 \
    SLEIGHT_LOG_FORMAT=json \
    GOTRACEBACK=none
VOLUME /var/lib/sleight
EXPOSE 7400 7401
ENTRYPOINT ["sleight"]
CMD ["serve"]
