// SSH3's own client and server. Both find homes in /etc/passwd, so they run in a mount namespace with an /etc of its own.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { chmodSync } from 'node:fs';
import { becomeRoot, sandbox, until } from './index';
import { Machine } from './networks';
import { PASSWORD } from './sshd';
import { need } from './tools';

export const SECRET_PATH = '/s3cret-door';

export async function freeUdpPort() {
  const socket = createSocket('udp4').bind(0, '127.0.0.1');
  await once(socket, 'listening');
  const { port } = socket.address();
  socket.close();
  return port;
}

/** The host "quic", saved in config.toml. By default its certificate is known, and the usual key gets in. */
export async function withSsh3({ known = true, withKey = true, shell = '/bin/bash' } = {}) {
  becomeRoot('giving SSH3 an /etc of its own');
  const [client, program] = [need('ssh3'), need('ssh3-server')];
  const box = sandbox();
  const machine = await Machine.start(box, 'server', { hasOwnNetwork: false });
  const hash = box.tool('openssl', 'passwd', '-6', PASSWORD).trim();
  const authorize = (key) => box.write('remote/.ssh/authorized_keys', box.read(`${key}.pub`), 0o644);
  if (withKey) authorize(box.key('home/.ssh/id_ed25519'));
  box.write('remote/.bash_profile', "PS1='far$ '\n", 0o644);
  machine.sh(`printf '%s\n' 'root:x:0:0::${box.home}:/bin/sh' 'tester:x:4242:4242::${box.remote}:${shell}' >/etc/passwd
    echo 'tester:${hash}:19000::::::' >/etc/shadow; chown -R 4242:4242 ${box.remote}
    echo '127.0.0.1 localhost db.internal' >/run/hosts; mount --bind /run/hosts /etc/hosts`);
  chmodSync(box.root, 0o755);
  box.write(
    'ssh-wrappers/ssh3',
    `#!/bin/sh\nLD_PRELOAD= exec ${machine.prefix.join(' ')} ${client} "$@"\n`,
    0o755,
  );

  const port = await freeUdpPort();
  const server = {
    async start(certificate = 'first') {
      const [cert, key] = ['pem', 'key'].map((kind) => box.path(`${certificate}.${kind}`));
      const args = [
        '-v',
        '-enable-password-login',
        '-bind',
        `127.0.0.1:${port}`,
        '-url-path',
        SECRET_PATH,
        '-cert',
        cert,
        '-key',
        key,
      ];
      if (!box.exists(cert)) args.push('-generate-selfsigned-cert');
      this.process = box.start(program, args, { prefix: machine.prefix, env: { LD_PRELOAD: '' } });
      await until(
        () => this.process.stderr.includes('Server started'),
        () => this.process.stderr,
      );
      await until(() => box.tool('ss', '-Hlun', `sport = :${port}`));
    },
    async stop() {
      this.process.stop();
      await this.process.ended;
    },
  };
  await server.start();
  const certificate = box.read('first.pem').replace(/-.*-|\n/g, '');
  if (known)
    box.write('home/.ssh3/known_hosts', `127.0.0.1:${port}${SECRET_PATH} x509-certificate ${certificate}\n`);
  const url = `ssh3://tester@127.0.0.1:${port}${SECRET_PATH}`;
  const settings = (lines = '') =>
    box.write('home/.config/sshdeck/config.toml', `[hosts.quic]\nssh3 = "${url}"\n${lines}\n`);
  settings();
  /** The ids of the programs of the server's sessions. */
  const sessions = async () =>
    (await box.run('pgrep', ['-P', `${server.process.child.pid}`])).stdout.split('\n').slice(0, -1);
  return { box, server, url, port, machine, settings, authorize, sessions };
}
