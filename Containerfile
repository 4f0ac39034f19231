# Run scripts/package first. docs/how-to/install.md has the commands.
# Jobs run in this image, so choose a base that has what they need.
ARG BASE=debian:12-slim
FROM ${BASE}

ADD dist/weft-*-linux.tar.gz /opt/
RUN ln -s /opt/weft-*/bin/weft /usr/local/bin/weft \
    && ln -s /opt/weft-*/share/doc/weft /usr/local/share/weft \
    && useradd --create-home weft \
    && install -d -o weft -g weft /data /work

USER weft
WORKDIR /work
EXPOSE 8080
ENTRYPOINT ["weft"]
CMD ["server", "--host=0.0.0.0", "--port=8080", "--db=/data/weft.db", "--public-url=http://localhost:8080"]
