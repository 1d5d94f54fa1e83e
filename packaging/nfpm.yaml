name: edgebridge
version: ${PACKAGE_VERSION}
version_schema: none
arch: ${PACKAGE_ARCH}
section: net
maintainer: edgebridge maintainers
description: MQTT bridge for ThingSet, Brewblox Spark, Octave ORP, io4edge, Ample Power RAP and Modbus devices
recommends: [ca-certificates]
contents:
  - {src: dist/root/usr/bin/edgebridge, dst: /usr/bin/edgebridge}
  - {src: dist/root/usr/lib/systemd/system/edgebridge.service, dst: /usr/lib/systemd/system/edgebridge.service}
  - {src: dist/root/usr/lib/sysusers.d/edgebridge.conf, dst: /usr/lib/sysusers.d/edgebridge.conf}
  - {src: dist/root/usr/share/man/man1/edgebridge.1.gz, dst: /usr/share/man/man1/edgebridge.1.gz}
  - {src: dist/root/usr/share/bash-completion/completions/edgebridge, dst: /usr/share/bash-completion/completions/edgebridge}
  - {src: dist/root/usr/share/zsh/site-functions/_edgebridge, dst: /usr/share/zsh/site-functions/_edgebridge, packager: rpm}
  - {src: dist/root/usr/share/zsh/site-functions/_edgebridge, dst: /usr/share/zsh/vendor-completions/_edgebridge, packager: deb}
  - {src: dist/root/usr/share/fish/vendor_completions.d/edgebridge.fish, dst: /usr/share/fish/vendor_completions.d/edgebridge.fish}
  - {src: dist/root/usr/share/doc/edgebridge, dst: /usr/share/doc/edgebridge, type: tree}
  - {src: dist/root/usr/share/edgebridge, dst: /usr/share/edgebridge, type: tree}
  - {dst: /etc/edgebridge, type: dir}
  # In the deb, postinstall makes the file. dpkg would stop an upgrade to ask about a conffile that setup has changed.
  - {src: packaging/config.yaml, dst: /etc/edgebridge/config.yaml, type: config|noreplace, file_info: {mode: 0640, group: edgebridge}, packager: rpm}
scripts:
  preinstall: packaging/scripts/preinstall
  postinstall: packaging/scripts/postinstall
  preremove: packaging/scripts/preremove
  postremove: packaging/scripts/postremove
