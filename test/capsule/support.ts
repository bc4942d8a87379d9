import { sandbox, until } from '../support';

export const program = (box, name, script, capsule = 'one') => {
  box.write(`${capsule}/bin/${name}`, `#!/bin/sh\n${script}\n`, 0o755);
  box.append(`${capsule}/commands`, `${name}\n`);
};
export const redirect = (box, name, to) => program(box, name, `cat >&2 <<'END'\n${to}\nEND\nexit 30`);

/** `sshdeck capsule serve` with two starter capsules, which the config routes one.test and two.test to. */
export async function withCapsules(...flags) {
  const box = sandbox();
  const server = box.launch([
    'capsule',
    'serve',
    box.path('one'),
    box.path('two'),
    '--listen',
    '127.0.0.1:0',
    ...flags,
  ]);
  const [, port] = await until(() => server.stderr.match(/Serving on 127.0.0.1:(\d+)/));
  for (const name of ['one', 'two']) box.write(`${name}/host`, `${name}.test\n`);
  box.write('home/.ssh/config', `Host *.test\n  HostName 127.0.0.1\n  Port ${port}\n`);
  const stranger = [
    '-i',
    box.key('stranger'),
    '-o',
    'StrictHostKeyChecking=accept-new',
    '-o',
    'LogLevel=ERROR',
  ];
  return {
    box,
    server,
    stranger,
    get: (address) => box.sshdeck('capsule', 'get', address),
    ssh: (...args) => box.run('ssh', [...stranger, ...args]),
  };
}
