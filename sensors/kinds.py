"""The kinds of source that a plant file can name."""

from sensors.foam.source import AudioSettings
from sensors.historian.files import FilesSettings
from sensors.plume.source import VideoSettings
from sensors.servers.opcua import OpcUaSettings
from sensors.servers.piwebapi import PiWebApiSettings
from sensors.servers.sql import SqlSettings
from sensors.source import SourceSettings

SOURCE_KINDS: dict[str, type[SourceSettings]] = {
    "files": FilesSettings,
    "sql": SqlSettings,
    "opcua": OpcUaSettings,
    "piwebapi": PiWebApiSettings,
    "audio": AudioSettings,
    "video": VideoSettings,
}
