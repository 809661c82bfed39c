# For a host that can pull images, and needs no Rust of its own. From the repository's root:
#
#   docker build --file compose/Dockerfile --tag trimtab:local .
ARG RUST_IMAGE=rust:1.95-bookworm
FROM ${RUST_IMAGE} AS build
WORKDIR /source
COPY . .
# Naming the target keeps the flag away from build scripts and macros, which cannot be static.
RUN RUSTFLAGS="-C target-feature=+crt-static" cargo build --release --locked --workspace --bin trimtab \
        --target "$(rustc --print host-tuple)" && cp target/*/release/trimtab /trimtab

FROM scratch
COPY --from=build /trimtab /trimtab
# The binary listens on loopback by default, where the other containers could not reach it.
ENV TRIMTAB_OTLP_GRPC=0.0.0.0:4317 \
    TRIMTAB_OTLP_HTTP=0.0.0.0:4318 \
    TRIMTAB_HTTP=0.0.0.0:4319 \
    TRIMTAB_STATE_DIR=/var/lib/trimtab
EXPOSE 4317 4318 4319
ENTRYPOINT ["/trimtab"]
CMD ["run"]
