import { basename, join } from 'node:path'
import { writeFileAtomic } from '@flexbft/node/files'
import { APP_FOLDER, type DeployTarget, STATE_FOLDER, STOP_GRACE_SECONDS } from './deployment.js'

export const systemd: DeployTarget = {
  hostOf: undefined,
  settings: {},

  write({ plan, folder }): void {
    const units = join(folder, 'systemd')
    for (const { name } of plan.nodes) writeFileAtomic(join(units, `flexbft-${name}.service`), unitOf(name))
    writeFileAtomic(join(units, 'flexbft.conf'), `u flexbft - "flexbft node" ${STATE_FOLDER}\n`)
  },

  steps({ appFolder }): string[] {
    return [
      "Install flexbft on each host, and move that host's home and the systemd folder there. Then, as root:",
      '  install -D -m 644 systemd/flexbft.conf /etc/sysusers.d/flexbft.conf && systemd-sysusers',
      `  mkdir -p ${STATE_FOLDER} && mv -T node0 ${STATE_FOLDER}/node0 && chown -R flexbft: ${STATE_FOLDER}/node0`,
      '  cp systemd/flexbft-node0.service /etc/systemd/system/ && systemctl enable --now flexbft-node0',
      ...(appFolder ? [`Each host also needs a copy of ${appFolder} at ${APP_FOLDER}.`] : []),
    ]
  },
}

/** It holds none of the user's text, which systemd would expand: all of that is in config.toml. */
function unitOf(name: string): string {
  return `[Unit]
Description=flexbft ${name}
Wants=network-online.target
After=network-online.target time-sync.target
StartLimitIntervalSec=0

[Service]
Type=exec
User=flexbft
StateDirectory=${basename(STATE_FOLDER)}/${name}
StateDirectoryMode=0700
UMask=0077
ExecStart=/usr/bin/env flexbft start --home ${STATE_FOLDER}/${name}
Restart=on-failure
RestartSec=2
TimeoutStopSec=${STOP_GRACE_SECONDS}
LimitNOFILE=65536
# A core dump would hold the validator key.
LimitCORE=0

NoNewPrivileges=true
CapabilityBoundingSet=
ProtectSystem=strict
ProtectHome=true
PrivateTmp=true
PrivateDevices=true
ProtectKernelTunables=true
ProtectKernelModules=true
ProtectControlGroups=true
RestrictNamespaces=true
RestrictSUIDSGID=true
LockPersonality=true
# Netlink is how a node learns its own addresses.
RestrictAddressFamilies=AF_INET AF_INET6 AF_UNIX AF_NETLINK

[Install]
WantedBy=multi-user.target
`
}
