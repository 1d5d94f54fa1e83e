# edgebridge's configuration. Every key: /usr/share/doc/edgebridge/configuration.md
# Add devices with:  sudo edgebridge setup
# Check it with:     sudo edgebridge check
# Apply it with:     sudo systemctl reload edgebridge   (restart, for keys outside "devices")

# Topics start with edgebridge/<gateway>. The default is the host name.
#gateway: cellar

# Without mqtt.url, edgebridge runs a broker of its own on 127.0.0.1:1883.
#mqtt:
#  url: mqtt://localhost:1883
#  username: cellar
#  # systemd offers /etc/credstore/edgebridge.mqtt-password here:
#  password_file: /run/credentials/edgebridge.service/edgebridge.mqtt-password

# Metrics and the status page. Off loopback, the page needs a token.
#http:
#  listen: 127.0.0.1:9883
#  token_file: /run/credentials/edgebridge.service/edgebridge.http-token

#homeassistant: {enabled: true}
#sparkplug: {enabled: true, group: plant1}

# An entry can also limit what commands may do:
#devices:
#  - name: solar
#    protocol: thingset
#    link: /dev/serial/by-id/usb-LibreSolar-if00
#    access: read-write
#    points:
#      - {match: "conf/BatTarget_V", min: 13.2, max: 14.6}

devices: []
