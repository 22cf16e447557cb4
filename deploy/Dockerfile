# From the repository's root: docker build -f deploy/Dockerfile -t schedctl .
FROM python:3.12-slim

COPY pyproject.toml constraints.txt README.md /src/
COPY scheduler /src/scheduler
COPY dialects /src/dialects
COPY docs /src/docs
RUN pip install --no-cache-dir --constraint /src/constraints.txt '/src[all]' \
    && rm -rf /src \
    && useradd --uid 1000 --create-home schedctl \
    && install -d -o schedctl /project /project/.schedctl

USER schedctl
WORKDIR /project
ENTRYPOINT ["schedctl"]
CMD ["daemon", "run", "--watch"]
