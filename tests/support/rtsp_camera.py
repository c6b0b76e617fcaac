"""A network camera that plays an MP4 file, with a tone at /sound. The system's Python runs it: PORT FILE."""

import sys

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import GLib, Gst, GstRtspServer  # noqa: E402

Gst.init(None)
server = GstRtspServer.RTSPServer(address="127.0.0.1", service=sys.argv[1])
for path, pipeline in {
    "/camera": f'filesrc location="{sys.argv[2]}" ! qtdemux ! h264parse ! rtph264pay name=pay0 config-interval=-1',
    "/sound": "audiotestsrc is-live=true volume=0.2 ! audio/x-raw,rate=8000,channels=1 ! mulawenc ! rtppcmupay "
    "name=pay0",
}.items():
    factory = GstRtspServer.RTSPMediaFactory()
    factory.set_launch(f"( {pipeline} )")
    server.get_mount_points().add_factory(path, factory)
server.attach(None)
GLib.MainLoop().run()
