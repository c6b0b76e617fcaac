"""The kinds of source that a plant file can name. A new kind is one module and one line here."""

# By name, so that a plant imports only the kinds that it uses.
SOURCE_KINDS = {
    "files": "sensors.historian.files:FilesSettings",
    "sql": "sensors.servers.sql:SqlSettings",
    "opcua": "sensors.servers.opcua:OpcUaSettings",
    "piwebapi": "sensors.servers.piwebapi:PiWebApiSettings",
    "audio": "sensors.foam.source:AudioSettings",
    "video": "sensors.plume.source:VideoSettings",
}
