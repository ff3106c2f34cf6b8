# In the project's root: docker build -f config/Dockerfile -t sfevents .
FROM python:3.13-slim AS build
COPY pyproject.toml README.md LICENSE /project/
COPY src /project/src
RUN python -m venv /opt/sfevents && /opt/sfevents/bin/pip install --no-cache-dir '/project[all]'

FROM python:3.13-slim
RUN useradd --uid 10001 --user-group --home-dir /data sfevents && install -d -o 10001 -g 10001 /data
COPY --from=build /opt/sfevents /opt/sfevents
# Everything that is written goes to /data, so the root can be read-only.
ENV PATH=/opt/sfevents/bin:$PATH HOME=/data TMPDIR=/data
# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /data
VOLUME /data
ENTRYPOINT ["sfevents"]
CMD ["sync"]
