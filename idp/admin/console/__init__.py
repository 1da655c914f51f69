"""Administration over HTTP: the pages at /idp/admin, and the JSON API beneath them."""

PATH = "/idp/admin"
# Larger metadata is a federation's, which is loaded by command.
MAX_UPLOAD_SIZE = 8 * 1024 * 1024
