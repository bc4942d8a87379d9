// SSH servers other than OpenSSH's. Each comes as the host "web", and lets the usual key in.
import { spawn } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, realpathSync, rmSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { serve } from './index';
import { HOMES } from './private-mounts';
import { freePort, isListening } from './sandbox';
import { Sshd } from './sshd';
import { need } from './tools';

/** `flags` are those of asyncssh-server.py. */
export async function startAsyncSsh(box, hostOptions = {}, flags = []) {
  const server = new Sshd(box);
  // It reads its keys once, and will not start with none at all.
  if (hostOptions.withKey !== false) {
    if (!box.exists('home/.ssh/id_ed25519')) box.key('home/.ssh/id_ed25519');
    server.authorize('home/.ssh/id_ed25519');
  }
  server.authorize(server.hostKeys[0]);
  const script = resolve('test/support/asyncssh-server.py');
  const env = { PYTHONPATH: dirname(need('python3/dist-packages/asyncssh')), PYTHONDONTWRITEBYTECODE: '1' };
  const args = [script, server.hostKeys[0], server.authorizedKeys, ...flags];
  // It chooses its own port, which leaves no moment in which another program could take it.
  const port = () => server.log.match(/listening on port (\d+)\./)?.[1];
  await server.launch(need('python3'), args, { env, cwd: box.remote }, port);
  server.port = Number(port());
  return server.addHost('web', hostOptions);
}

export async function startDropbear(box, hostOptions = {}, { hasSftp = true } = {}) {
  const server = new Sshd(box, { shell: '/bin/sh' });
  server.port = await freePort();
  server.authorizedKeys = box.write(`${box.folder('remote/.ssh')}/authorized_keys`, '');
  server.addHost('web', hostOptions);
  const key = box.path('dropbear.key');
  box.tool('dropbearconvert', 'openssh', 'dropbear', server.hostKeys[0], key);
  const args = [
    '-F',
    '-E',
    '-s',
    '-r',
    key,
    '-p',
    `127.0.0.1:${server.port}`,
    '-P',
    box.path('dropbear.pid'),
  ];
  // The path of its sftp-server is built in.
  const run = `case $SSH_ORIGINAL_COMMAND in '') exec sh;; sftp | */sftp-server) exec ${hasSftp ? need('openssh/sftp-server') : '/absent/sftp-server'};; esac; exec sh -c "$SSH_ORIGINAL_COMMAND"`;
  return server.launch(need('dropbear'), [...args, '-c', run], { env: server.env }, () =>
    isListening(server.port),
  );
}

/** It is run for each connection, as by inetd. */
export async function startTinySsh(box, hostOptions = {}) {
  const program = need('tinysshd');
  mkdirSync(HOMES, { recursive: true });
  for (let folder = realpathSync(HOMES); folder !== '/'; folder = dirname(folder))
    if (statSync(folder).mode & 0o002)
      throw new Error(
        `tinysshd takes no keys from below ${folder}, which all may write to; set SSHDECK_TOOLS to another folder`,
      );
  box.remote = realpathSync(mkdtempSync(`${HOMES}/home-`));
  box.cleanups.push(() => rmSync(box.remote, { recursive: true }));
  const server = new Sshd(box, { shell: '/bin/sh' });
  const keys = box.path('tinyssh');
  box.tool('tinysshd-makekey', '-q', keys);
  box.write(`${server.hostKeys[0]}.pub`, box.tool('tinysshd-printkey', keys));
  server.authorizedKeys = box.write(`${box.folder(`${box.remote}/.ssh`)}/authorized_keys`, '');
  server.process = { stderr: '' };
  server.port = await serve(box, (socket) => {
    const args = ['-v', '-x', `sftp=${need('openssh/sftp-server')}`, keys];
    const child = spawn(program, args, { env: { ...box.env, ...server.env } });
    socket.pipe(child.stdin.on('error', () => {}));
    child.stdout.pipe(socket);
    child.stderr.on('data', (text) => {
      server.process.stderr += text;
    });
    socket.on('close', () => child.kill());
  });
  return server.addHost('web', hostOptions);
}

/** ProFTPD's mod_sftp, which runs no commands. `config` is further lines for its configuration. */
export async function startProftpd(box, hostOptions = {}, { config = [] } = {}) {
  const server = new Sshd(box, { shell: '/bin/sh' });
  server.port = await freePort();
  server.addHost('web', hostOptions);
  const key = box.exists('home/.ssh/id_ed25519') ? box.tool('ssh-keygen', '-ef', '.ssh/id_ed25519') : '';
  const modules = dirname(need('proftpd/mod_sftp.so'));
  // Debian 12 builds the first three into the program, and Debian 13 ships them as files.
  const toLoad = ['delay', 'ls', 'xfer', 'sftp'].filter((name) => existsSync(`${modules}/mod_${name}.so`));
  const lines = [
    `ModulePath ${modules}`,
    ...toLoad.map((name) => `LoadModule mod_${name}.c`),
    ...['DefaultAddress 127.0.0.1', `Port ${server.port}`, 'SocketBindTight on', 'UseIPv6 off'],
    ...['UseReverseDNS off', 'WtmpLog off', 'TransferLog none', 'DelayTable none', 'ControlsEngine off'],
    `PidFile ${box.path('proftpd.pid')}`,
    `ScoreboardFile ${box.path('proftpd.scoreboard')}`,
    ...['AuthOrder mod_auth_unix.c', 'RootLogin on', 'RequireValidShell off', 'UseFtpUsers off'],
    ...['User tester', 'Group me'],
    'SFTPEngine on',
    `SFTPHostKey ${server.hostKeys[0]}`,
    `SFTPAuthorizedUserKeys file:${box.write('proftpd.keys', key)}`,
    'SFTPAuthMethods publickey',
    'AllowOverwrite on',
    ...config,
  ];
  const args = ['--nodaemon', '--config', box.write('proftpd.conf', `${lines.join('\n')}\n`)];
  // It says this between its bind and its listen.
  const isUp = () => server.log.includes('STARTUP') && isListening(server.port);
  return server.launch(need('proftpd'), args, { env: server.env }, isUp);
}
