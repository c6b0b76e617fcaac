"""The kinds of source that a plant file can name."""

from sensors.foam.source import AudioSettings
from sensors.historian.files import FilesSettings
from sensors.plume.source import VideoSettings
from sensors.source import SourceSettings

SOURCE_KINDS: dict[str, type[SourceSettings]] = {"files": FilesSettings, "audio": AudioSettings, "video": VideoSettings}
