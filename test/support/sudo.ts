// A host with an ordinary account, real sudo and a real root, in a mount namespace with an /etc of its own.
import { chmodSync } from 'node:fs';
import { becomeRoot, sandbox, startRelay } from './index';
import { Machine } from './networks';
import { PASSWORD, Sshd } from './sshd';
import { need } from './tools';

export const USER_ID = 4242;
export const ROOT_SFTP_SERVER = '/usr/lib/openssh/sftp-server';

/** `root` is a folder that only root may change. `allow` replaces the rules of sudo. */
export async function withSudo(rules = 'tester ALL=(ALL) ALL') {
  becomeRoot('giving sudo an /etc of its own');
  need('sudo');
  const box = sandbox();
  const machine = await Machine.start(box, 'server', { hasOwnNetwork: false });
  const sshd = new Sshd(box, {
    prefix: machine.prefix,
    sftp: ROOT_SFTP_SERVER,
    config: ['SetEnv PATH=/usr/bin:/bin'],
  });
  sshd.env = { LD_PRELOAD: '' };
  const hash = box.tool('openssl', 'passwd', '-6', PASSWORD).trim();
  const allow = (text) =>
    machine.sh(`printf '%s\n' 'Defaults use_pty, !fqdn' '${text}' >/etc/sudoers; chmod 440 /etc/sudoers`);
  const root = box.folder('root');
  machine.sh(`echo 'tester:${hash}:${USER_ID}:${USER_ID}::${box.remote}:/bin/bash' >>/etc/passwd
    echo 'tester:x:${USER_ID}:' >>/etc/group; grep -q ^sshd: /etc/passwd || echo 'sshd:*:65534:65534::/run/sshd:/bin/false' >>/etc/passwd
    printf 'auth required pam_unix.so nodelay\naccount required pam_permit.so\nsession required pam_permit.so\n' >/etc/pam.d/sudo
    echo "127.0.0.1 localhost $(hostname)" >/run/hosts; mount --bind /run/hosts /etc/hosts
    chown ${USER_ID}:${USER_ID} ${box.remote}`);
  allow(rules);
  for (const path of [box.root, root, box.path(sshd.name), sshd.authorizedKeys]) chmodSync(path, 0o755);
  await sshd.start();
  const relay = await startRelay(box, sshd.port);
  sshd.addHost('web', { port: relay.port });
  return { box, sshd, relay, machine, root, allow };
}
