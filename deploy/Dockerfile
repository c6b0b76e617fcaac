# From the project's root: docker build -f deploy/Dockerfile -t plantwatch .
FROM python:3.11-slim-bookworm

COPY requirements.lock pyproject.toml README.md /source/
COPY estimators /source/estimators
COPY sensors /source/sensors
COPY monitoring /source/monitoring
COPY pipelines /source/pipelines
COPY plantwatch /source/plantwatch
# pip takes no extras in a file of constraints.
RUN sed 's/\[.*\]//' /source/requirements.lock > /source/constraints.txt \
    && pip install --no-cache-dir --constraint /source/constraints.txt "/source[postgresql,opcua,dask]" \
    && rm -r /source \
    && useradd --create-home --uid 1000 plantwatch
COPY deploy/prefect.yaml /home/plantwatch/

USER plantwatch
WORKDIR /home/plantwatch
ENV NUMBA_CACHE_DIR=/home/plantwatch/.cache/numba \
    PREFECT_UI_STATIC_DIRECTORY=/home/plantwatch/.prefect/ui \
    PLANT_FILE=/plant/plant.toml
EXPOSE 8765
CMD ["plantwatch", "serve", "/plant/plant.toml", "--host", "0.0.0.0"]
