# The tool, the simulator and pytest, as a user without privileges. See docs/install.md.
FROM python:3.11-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/fritae \
    && /opt/fritae/bin/pip install --no-cache-dir --only-binary :all: -c constraints.txt . pytest \
    && cp -r configs /opt/fritae/configs

FROM python:3.11-slim
COPY --from=build /opt/fritae /opt/fritae
RUN install -d -o 1000 -g 1000 /data
ENV PATH=/opt/fritae/bin:$PATH HOME=/data
USER 1000:1000
WORKDIR /data
ENTRYPOINT ["fritae"]
CMD ["--help"]
