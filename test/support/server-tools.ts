// Accounts whose shell has other programs than this machine's, or sees other files.
import { symlinkSync } from 'node:fs';
import { sandbox, startRelay, startSshd } from './index';
import { SFTP_SERVER } from './sshd';
import { need } from './tools';

/** A folder with BusyBox's programs. Without some of them the shell is dash, since BusyBox's own may have them built in. */
export function busyBox(box, without = []) {
  const folder = box.folder('busybox');
  for (const name of box.tool('busybox', '--list').split('\n')) {
    const program = name === 'sh' && without.length > 0 ? '/bin/sh' : need('busybox');
    if (name && !without.includes(name)) symlinkSync(program, `${folder}/${name}`);
  }
  return folder;
}

/** Puts a script in the place of one of the server's programs. Gives a line for `profile`. */
export function replacing(box, name, script) {
  box.write(`replaced/${name}`, `#!/bin/sh\nreal=${need(name)}\n${script}\n`, 0o755);
  return `PATH=${box.path('replaced')}:$PATH`;
}

/**
 * Has the server's python3 run these lines before the helper. In them, `around(owner, name, step)` has
 * `step(real, *arguments)` called in the place of a function. Gives a line for `profile`.
 */
export function pythonWith(box, lines) {
  const prelude = box.write(
    'prelude.py',
    `import functools, os, sys, time
def around(owner, name, step):
    setattr(owner, name, functools.partial(step, getattr(owner, name)))
${lines}
`,
  );
  // The launch line first asks for the version, with a program that reads no script.
  const script = `case $4 in *stdin*) exec $real "$1" "$2" "$3" "exec(open('${prelude}').read()); $4";; esac`;
  return replacing(box, 'python3', `${script}\nexec $real "$@"`);
}

/**
 * The host "web", behind a relay. `profile(box)` gives lines that are run before each command other than SFTP.
 * `opens()` counts the files and folders that SFTP has been asked to open, and `commands()` the commands.
 */
export async function withShell(profile = () => '', { sftpFlags = '', ...options } = {}) {
  const box = sandbox();
  const [log, commands] = [box.write('sftp.log', ''), box.write('commands.log', '')];
  const sftp = box.write('sftp', `#!/bin/sh\nexec ${SFTP_SERVER} -e -l INFO ${sftpFlags} 2>>${log}\n`, 0o755);
  const lines = [
    `test "$2" = ${sftp} && exec ${sftp}`,
    `echo "$2" >>${commands}`,
    profile(box),
    'exec /bin/sh "$@"',
  ];
  const shell = box.write('login-shell', `#!/bin/sh\n${lines.join('\n')}\n`, 0o755);
  const sshd = await startSshd(box, { shell, sftp, ...options });
  const relay = await startRelay(box, sshd.port);
  sshd.addHost('web', { port: relay.port, options: ['Compression no'] });
  const opens = () => box.read(log).match(/^open(dir)? /gm)?.length ?? 0;
  return { box, sshd, relay, opens, commands: () => box.read(commands).split('\n').length - 1 };
}
