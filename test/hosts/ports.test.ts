import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseListeners } from '../../src/hosts/ports';
import { need, until } from '../support';
import { replacing, withShell } from '../support/server-tools';

function without(box, ...names) {
  for (const name of names) box.write(`no/${name}`, '#!/bin/sh\nexit 127\n', 0o755);
  return `PATH=${box.path('no')}:$PATH`;
}

/** In a process of its own: one that can become root again, as the test's can, does not show its sockets. */
async function listen(box, host) {
  const source = `require('net').createServer().listen(0, '${host}', function () { console.log(this.address().port) })`;
  const server = box.start(process.execPath, ['-e', source]);
  return Number(await until(() => server.stdout));
}

test.for([
  ['ss', () => '', expect.any(String)],
  [
    "BusyBox's netstat",
    (box) => {
      box.write('no/netstat', `#!/bin/sh\nexec ${need('busybox')} netstat "$@"\n`, 0o755);
      return without(box, 'ss');
    },
    expect.toBeOneOf([null, expect.any(String)]),
  ],
  ['/proc alone, behind a greeting', (box) => `echo hello\n${without(box, 'ss', 'netstat')}`, null],
])('ports are listed with %s', async ([, profile, process]) => {
  const { box } = await withShell(profile);
  const ports = [await listen(box, '127.0.0.1'), await listen(box, '::1')];
  expect(JSON.parse((await box.sshdeck('ports', 'web', '--json')).stdout)).toEqual(
    expect.arrayContaining([
      { address: '127.0.0.1', port: ports[0], process },
      { address: '::1', port: ports[1], process },
    ]),
  );
  expect((await box.sshdeck('ports', 'web')).stdout).toMatch(
    new RegExp(`^ADDRESS +PORT +PROCESS\n[\\s\\S]*127.0.0.1 +${ports[0]} `),
  );
});

test('an account that runs no commands is an error, and not a host with no ports', async () => {
  const { box } = await withShell(() => 'echo This account is for SFTP only.; exit 1');
  expect(await box.sshdeck('ports', 'web')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('SFTP only'),
  });
});

const listed = (program, lines) =>
  parseListeners(`sshdeck-ports ${program}\n${lines.join('\n')}\nsshdeck-ports end\n`);

test.for([
  [
    'ss',
    ['LISTEN 0 4096 127.0.0.53%lo:53 0.0.0.0:*', 'LISTEN 0 511 *:80 *:* users:(("my app",pid=1,fd=3))'],
    'my app',
  ],
  [
    'sockstat',
    [
      'USER COMMAND PID FD PROTO LOCAL ADDRESS',
      '? ? ? ? tcp4 127.0.0.53:53 *:*',
      'www nginx 7 6 tcp6 *:80 *:*',
    ],
    'nginx',
  ],
  [
    'bsd',
    [
      'tcp4 0 0 127.0.0.53.53 *.* LISTEN',
      'tcp46 0 0 *.80 *.* LISTEN',
      'tcp4 0 0 10.0.0.1.22 10.0.0.2.5 ESTABLISHED',
    ],
    null,
  ],
])("%s's ways of writing an address are read", ([program, lines, process]) => {
  expect(listed(program, lines)).toEqual([
    { address: '127.0.0.53', port: 53, process: null },
    { address: '::', port: 80, process },
  ]);
});

test('only addresses and ports come of any text that a server prints', () => {
  const word = fc.oneof(
    fc.string(),
    fc.constantFrom('LISTEN', '0', '*:80', '[::1]:99999', '1.2.3.4.80', '0100007F:0050', '0A'),
  );
  const lines = fc.array(fc.array(word, { maxLength: 8 }).map((words) => words.join(' ')));
  fc.assert(
    fc.property(
      fc.constantFrom('ss', 'netstat', 'proc', 'sockstat', 'bsd', 'constructor'),
      lines,
      (program, list) => {
        for (const { address, port } of listed(program, list) ?? [])
          expect([/^[\da-f.:]+$/i.test(address), port > 0 && port < 65_536]).toEqual([true, true]);
      },
    ),
  );
});

test('a list of over 1 MiB is refused by that name', async () => {
  const { box } = await withShell((box) => replacing(box, 'ss', 'yes LISTEN | head -c 1100000'));
  expect(await box.sshdeck('ports', 'web')).toMatchObject({
    status: 1,
    stderr: 'sshdeck: list the ports of web: the list is over 1 MiB\n',
  });
});
