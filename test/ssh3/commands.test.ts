// Commands, files and tunnels on an SSH3 host.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect } from 'node:net';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { formatDestination, parseRemoteTarget } from '../../src/ssh/destination';
import { MarkedStream } from '../../src/ssh/ssh3/marked-stream';
import {
  answers,
  descendantsOf,
  echo,
  exchange,
  freePort,
  kill,
  MIB,
  noise,
  PASSWORD,
  serve,
  snapshot,
  startSshd,
  until,
  writeNoise,
} from '../support';
import { freeUdpPort, SECRET_PATH, withSsh3 } from '../support/ssh3';

const byPassword = { withKey: false };

test.for([
  ['a key', {}],
  ['a password', byPassword],
])(
  'with %s, exec is exact in all three streams and its status, and leaves nothing running',
  async ([, options]) => {
    const { box, url, sessions } = await withSsh3(options);
    answers(box, PASSWORD, PASSWORD, PASSWORD);
    const input = noise(12 * MIB, 1);
    const echoed = await box.launch(['exec', '-v', url, 'cat'], { input }).ended;
    expect(
      [echoed.status, echoed.bytes.equals(input), echoed.stderr.includes(SECRET_PATH)],
      echoed.stderr,
    ).toEqual([0, true, false]);
    expect(
      await box.sshdeck(
        'exec',
        'quic',
        "printf '\\1%s' $USER; printf err >&2; (sleep 0.2; echo late) & exit 7",
      ),
    ).toMatchObject({
      status: 7,
      stdout: '\x01testerlate\n',
      stderr: 'err',
    });
    expect((await box.launch(['exec', 'quic', 'head -c 1 | wc -c'], { input }).ended).stdout).toBe('1\n');
    await expect.poll(sessions).toEqual([]);
  },
);

test('files go both ways, a password is asked for once, and other commands work too', async () => {
  const { box, url, sessions } = await withSsh3({ ...byPassword, shell: '/usr/bin/fish' });
  answers(box, ...Array(4).fill(PASSWORD));
  for (let index = 0; index < 40; index++)
    box.write(`home/tree/d${index % 4}/f${index}`, noise(index * 99, index));
  writeNoise(box.path('home/tree/large'), 9 * MIB);
  for (const args of [
    ['put', '-r', '--verify', 'tree', 'quic:'],
    ['sync', `${url}:tree`, 'back'],
    ['ports', 'quic'],
    ['exec', '--hosts', 'q*', 'true'],
  ]) {
    const result = await box.sshdeck(...args);
    expect(result, result.stderr).toMatchObject({ status: 0 });
  }
  expect(snapshot(box.path('home/back'))).toEqual(snapshot(box.path('home/tree')));
  expect((await box.sshdeck('hosts')).stdout).toMatch(/^quic +ssh3:\/\/tester@127.0.0.1:\d+\n$/);
  await expect.poll(sessions).toEqual([]);
});

test("the agent's keys are tried in turn, a locked key is asked about, and flags of the user's own win", async () => {
  const { box, authorize, settings } = await withSsh3(byPassword);
  const whoAmI = async (...flags) => (await box.sshdeck('exec', ...flags, 'quic', 'id -un')).stdout;
  const [other, right] = [box.key('other'), box.key('right')];
  authorize(right);
  expect(await box.sshdeck('exec', '-i', other, 'quic', 'true')).toMatchObject({
    status: 255,
    stderr: `sshdeck: connect to quic: the login was refused for tester: tried key ${other}; SSH3 takes Ed25519 and RSA keys, and the first 6 are tried\n`,
  });
  await box.startAgent(other, right);
  expect(await whoAmI()).toBe('tester\n');
  box.env.SSH_AUTH_SOCK = box.path('gone');
  box.tool('ssh-keygen', '-p', '-N', 'open sesame', '-f', right);
  answers(box, 'wrong', 'open sesame');
  expect(await whoAmI('-i', right)).toBe('tester\n');
  settings(`ssh3_flags = ["-use-password"]\npassword_command = "echo ${PASSWORD}"`);
  expect(await whoAmI('-o', 'IdentityFile none')).toBe('tester\n');
});

test('a certificate is trusted only on a yes, and never once it has changed', async () => {
  const { box, server, settings } = await withSsh3({ ...byPassword, known: false });
  settings(`password_command = "touch ${box.path('ran')}; echo ${PASSWORD}"`);
  const fails = async (words) =>
    expect(await box.sshdeck('exec', 'quic', 'true')).toMatchObject({
      status: 255,
      stderr: expect.stringContaining(words),
    });
  await fails('its certificate is not trusted');
  answers(box, 'no');
  await fails('was not accepted');
  expect([box.exists('ran'), box.read('asked')]).toEqual([false, expect.stringContaining('SHA256 ')]);
  answers(box, 'yes');
  expect((await box.sshdeck('exec', 'quic', 'true')).status).toBe(0);
  await server.stop();
  await server.start('second');
  answers(box, 'yes');
  await fails('its certificate has changed');
});

test('what cannot work is refused in one line, which does not give the path away', async () => {
  const { box, url, settings } = await withSsh3();
  const fails = async (args, words) => {
    const { status, stderr } = await box.sshdeck(...args);
    expect([status > 0, stderr, stderr.includes('s3cret')]).toEqual([
      true,
      expect.stringMatching(`^sshdeck: .*${words}.*\n$`),
      false,
    ]);
  };
  await fails(['sync', '--delete', box.folder('empty'), `${url}/site`], 'put a colon');
  await fails(['put', `${url}:a`, 'quic:'], 'should be local');
  for (const scheme of ['', 'https://'])
    await fails(['exec', url.replace('ssh3://', scheme), 'true'], 'ssh3://user@host');
  await fails(['exec', '-t', 'quic', 'top'], 'SSH3 gives a command no terminal');
  await fails(['exec', '-J', 'gate', 'quic', 'true'], 'cannot use ProxyJump');
  await fails(['exec', `${url} x`, 'true'], 'an SSH3 address is written');
  for (const [name, ...route] of [
    ['socks', '-D', `${await freePort()}`],
    ['remote', '-R', '8080:localhost:80'],
  ]) {
    await box.sshdeck('tunnel', 'add', name, url, ...route);
    await fails(['tunnel', 'up', name], 'SSH3 has only local and udp tunnels');
  }
  box.append(
    'home/.ssh3/known_hosts',
    box.read('home/.ssh3/known_hosts').replace(SECRET_PATH, `${SECRET_PATH}s`),
  );
  await fails(['exec', `${url}s`, 'true'], 'no SSH3 server at that path');
  settings('ssh3_flags = ["-nonsense"]');
  await fails(['exec', 'quic', 'true'], 'flag provided but not defined');
  box.env.PATH = '/nowhere';
  await fails(['exec', 'quic', 'true'], 'ssh3, which is not installed');
});

test('TCP and UDP tunnels come back after the server has died, and a command that was running fails', async () => {
  const { box, server, url } = await withSsh3();
  const [tcp, udp] = [await freePort(), await freeUdpPort()];
  const [far, near] = [createSocket('udp4', (data, from) => far.send(data, from.port)), createSocket('udp4')];
  onTestFinished(() => [far, near].map((socket) => socket.close()));
  await once(far.bind(0, '127.0.0.1'), 'listening');
  await box.sshdeck('tunnel', 'add', 'tcp', 'quic', '-L', `${tcp}:db.internal:${await serve(box, echo)}`);
  await box.sshdeck(
    'tunnel',
    'add',
    'udp',
    url,
    '--mode',
    'udp',
    '--local',
    `${udp}`,
    '--remote',
    `${far.address().port}`,
  );
  expect(await box.sshdeck('tunnel', 'up', '--all')).toMatchObject({ status: 0 });
  const states = async () =>
    JSON.parse((await box.sshdeck('tunnel', 'list', '--json')).stdout).map(({ state }) => state);
  const carries = async () => {
    const text = 'x'.repeat(3 * MIB);
    expect((await exchange(connect(tcp, '127.0.0.1'), text)).length).toBe(text.length);
    near.send(noise(9000, 1), udp, '127.0.0.1');
    expect((await once(near, 'message'))[0].equals(noise(9000, 1))).toBe(true);
  };
  await carries();
  const running = box.launch(['exec', 'quic', 'echo begun; sleep 100']);
  await until(() => running.stdout);
  const open = connect(tcp, '127.0.0.1').resume();
  await once(open.setNoDelay(), 'connect');
  open.write('x');
  await once(open, 'data');
  const wasReset = once(open, 'end').then(
    () => false,
    () => true,
  );
  await server.stop();
  expect(await running.ended).toMatchObject({
    status: 255,
    stderr: expect.stringContaining('lost the connection to quic'),
  });
  await expect.poll(states).toEqual(['reconnecting', 'reconnecting']);
  await server.start();
  await expect.poll(states).toEqual(['up', 'up']);
  await carries();
  expect(await wasReset).toBe(true);
  const logs = await box.run('grep', ['-r', 's3cret', box.path('home/.local/state/sshdeck/logs')]);
  expect(logs.stdout + (await box.sshdeck('tunnel', 'list', '--json')).stdout).not.toContain('s3cret');
});

test('an SSH3 host serves as a jump host, and no client outlives a kill -9', async () => {
  const { box } = await withSsh3();
  (await startSshd(box)).addHost('web', { options: ['ProxyJump quic'] });
  const running = box.launch(['exec', 'web', 'echo through; sleep 100']);
  await until(
    () => running.stdout === 'through\n',
    () => running.stderr,
  );
  const clients = descendantsOf(running.child.pid);
  kill(running.child.pid);
  await expect.poll(() => clients.filter((pid) => box.exists(`/proc/${pid}/fd/1`))).toEqual([]);
  expect(clients.length).toBeGreaterThan(1);
});

test('marks come out of any stream, however it is cut up', () => {
  const data = fc
    .array(fc.constantFrom('\x01', '\x01mar', '\x01mark', 'k', '\n', 'end\n', '\xff'))
    .map((parts) => parts.join(''));
  fc.assert(
    fc.property(data, data, fc.array(fc.nat(80)), (first, second, cuts) => {
      const bytes = Buffer.from(
        `noise\x01mark begin\n${first}\x01mark took 5\n${second}\x01mark end\n\r`,
        'latin1',
      );
      const [pieces, marks] = [[], []];
      const stream = new MarkedStream(
        'mark',
        (piece) => pieces.push(piece),
        (words) => marks.push(words),
      );
      const places = [0, ...cuts.sort((a, b) => a - b), undefined];
      for (const [index, at] of places.slice(0, -1).entries())
        stream.push(bytes.subarray(at, places[index + 1]));
      expect([Buffer.concat(pieces).toString('latin1'), marks]).toEqual([
        first + second,
        ['begin', 'took 5', 'end'],
      ]);
    }),
  );
});

test("any address's path is in neither its name nor a complaint about it", () => {
  fc.assert(
    fc.property(fc.string(), fc.string(), (before, after) => {
      let shown = '';
      try {
        shown = formatDestination(
          parseRemoteTarget(`ssh3://me@[::1]:4433/${before}s3cret${after}:`).destination,
        );
      } catch (error) {
        shown = error.message;
      }
      expect(shown).toMatch(/^(ssh3:\/\/me@\[::1\]:4433|an SSH3 address is written .*)$/);
    }),
  );
});

test('key copy does not install a key that SSH3 cannot log in with', async () => {
  const { box } = await withSsh3();
  const before = box.read('remote/.ssh/authorized_keys');
  expect(await box.sshdeck('key', 'copy', '-i', box.key('home/ecdsa', 'ecdsa'), 'quic')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('only Ed25519 and RSA'),
  });
  expect(box.read('remote/.ssh/authorized_keys')).toBe(before);
});
