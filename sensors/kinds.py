"""The kinds of source that a plant file can name. A new kind is one module and one line here."""

# By name, so that a plant imports only the kinds that it uses.
SOURCE_KINDS = {
    "files": "sensors.sources.exports.files:FilesSettings",
    "sql": "sensors.sources.servers.sql:SqlSettings",
    "opcua": "sensors.sources.servers.opcua:OpcUaSettings",
    "piwebapi": "sensors.sources.servers.piwebapi:PiWebApiSettings",
    "audio": "sensors.soft.foam.source:AudioSettings",
    "video": "sensors.soft.plume.source:VideoSettings",
}
