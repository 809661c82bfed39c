# Built by compose/build-image, with the static binary as the whole context.
FROM scratch
COPY trimtab /trimtab
# The binary listens on loopback by default, where the other containers could not reach it.
ENV TRIMTAB_OTLP_GRPC=0.0.0.0:4317 \
    TRIMTAB_OTLP_HTTP=0.0.0.0:4318 \
    TRIMTAB_HTTP=0.0.0.0:4319 \
    TRIMTAB_STATE_DIR=/var/lib/trimtab
EXPOSE 4317 4318 4319
ENTRYPOINT ["/trimtab"]
CMD ["run"]
