// The contract of `Connection`, which both transports must keep.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { describe, expect, test } from 'vitest';
import { LinkError } from '../../src/base/errors';
import { SftpClient } from '../../src/sftp/client';
import { RefusedError } from '../../src/ssh/errors';
import {
  descendantsOf,
  echo,
  exchange,
  freePort,
  isAlive,
  isListening,
  MIB,
  noise,
  poolFor,
  readAll,
  sandbox,
  serve,
  startMaster,
  TRANSPORTS,
  until,
  withHost,
  withRelayedHost,
} from '../support';
import { startAsyncSsh, startDropbear, startTinySsh } from '../support/other-servers';

const TERMINAL = { type: 'xterm', columns: 91, rows: 17 };

const output = async (connection, command) => exchange(await connection.exec(command), '');

describe.each([
  ['dropbear', startDropbear],
  ['tinysshd', startTinySsh],
  ['AsyncSSH', startAsyncSsh],
])('with %s', (name, start) => {
  test.each(TRANSPORTS)('commands, bulk data and files work on %s, as with ssh', async (transport) => {
    const box = sandbox();
    await start(box);
    const command = 'tr a-z A-Z; echo oops >&2; exit 7';
    const expected = { status: 7, stdout: 'QUIET', stderr: 'oops\n' };
    expect(await box.run('ssh', ['web', command], { input: 'quiet' })).toMatchObject(expected);
    const run = (words, input) =>
      box.launch([words[0], '--transport', transport, ...words.slice(1)], { input }).ended;
    expect(await run(['exec', 'web', command], 'quiet')).toMatchObject(expected);
    const data = noise(5 * MIB);
    expect((await run(['exec', 'web', 'cat'], data)).bytes.equals(data)).toBe(true);
    box.write('home/up', data);
    for (const words of [
      ['put', '--verify', 'up', 'web:there'],
      ['get', 'web:there', 'down'],
    ]) {
      const result = await run(words);
      expect(result, result.stderr).toMatchObject({ status: 0 });
    }
    expect(readFileSync(box.path('home/down')).equals(data)).toBe(true);
  });

  test.each(TRANSPORTS)('files open beside a command and a shell on %s', async (transport) => {
    const box = sandbox();
    await start(box);
    const connection = await poolFor(box, { transport }).hold({ host: 'web' }).connection();
    const shell = await connection.shell(name === 'AsyncSSH' ? undefined : TERMINAL);
    const files = await SftpClient.start(await connection.subsystem('sftp'));
    const first = await connection.exec('cat');
    expect(String(await files.resolve('realpath', Buffer.from('.')))).toBe(box.remote);
    expect(await exchange(first, 'still here')).toBe('still here');
    shell.write('echo $((6 * 7))x; exit\n');
    expect(String(await readAll(shell))).toContain('42x');
  });

  test.each(TRANSPORTS)('forwards work, or are refused, on %s', async (transport) => {
    const box = sandbox();
    await start(box);
    const connection = await poolFor(box, { transport }).hold({ host: 'web' }).connection();
    const dialling = connection.dial({ host: '127.0.0.1', port: await serve(box, echo) });
    if (name === 'tinysshd') return expect(dialling).rejects.toThrow(RefusedError);
    expect(await exchange(await dialling, 'out')).toBe('out');
    const { port } = await connection.listen({ host: '127.0.0.1', port: await freePort() }, echo);
    expect(await exchange(connect(port, '127.0.0.1'), 'back')).toBe('back');
  });
});

// dropbear does this when sessions start and end together, but only by chance, and it may crash instead.
test.for(TRANSPORTS)(
  "on %s, a session that is closed unanswered is started again, but never a user's command",
  async (transport) => {
    const box = sandbox();
    const server = await startAsyncSsh(box, {}, [`--drop-while=${box.path('drops')}`]);
    const connection = await poolFor(box, { transport }).hold({ host: 'web' }).connection();
    const dropping = (count, start) => box.write('drops', 'x'.repeat(count)) && start();
    const files = await SftpClient.start(await dropping(2, () => connection.subsystem('sftp')));
    expect(String(await files.resolve('realpath', Buffer.from('.')))).toBe(box.remote);
    expect(
      await exchange(
        await dropping(1, () => connection.commands.start({ action: 'echo', line: 'cat' })),
        'in',
      ),
    ).toBe('in');
    for (const terminal of [undefined, TERMINAL])
      await expect(dropping(1, () => connection.exec('true', terminal))).rejects.toThrow('it may have run');
    await expect(dropping(99, () => connection.shell())).rejects.toThrow(RefusedError);
    await expect.poll(() => server.log.match(/Dropped/g).length).toBe(2 + 1 + 2 + 8);
  },
);

describe.each([...TRANSPORTS, 'a shared master'])('on %s', (way) => {
  const isShared = way === 'a shared master';
  const transport = isShared ? 'openssh' : way;
  const open = async (box) => {
    if (isShared) await startMaster(box);
    return poolFor(box, { transport }).hold({ host: 'web' }).connection();
  };

  test('a command gets its input, and gives its two streams and its status', async () => {
    const connection = await open((await withHost()).box);
    expect(connection.info).toMatchObject(
      isShared ? { transport } : { transport, keyExchange: expect.stringContaining('25519') },
    );
    const channel = await connection.exec('tr a-z A-Z; echo oops >&2; exit 7');
    expect(await exchange(channel, 'quiet')).toBe('QUIET');
    expect(String(await readAll(channel.stderr))).toBe('oops\n');
    expect(await channel.exit).toEqual({ code: 7 });
    expect(await (await connection.exec('kill -TERM $$')).exit).toEqual(
      isShared ? {} : { signal: 'SIGTERM' },
    );
  });

  test('many windows of data pass both ways, through renewed keys', async () => {
    const connection = await open((await withHost({ config: ['RekeyLimit 4M'] })).box);
    const data = noise(24 * MIB);
    const channel = await connection.exec('cat');
    channel.end(data);
    expect((await readAll(channel)).equals(data)).toBe(true);
  });

  test('a shell has a terminal that can be resized', async () => {
    const channel = await (await open((await withHost()).box)).shell(TERMINAL);
    let seen = '';
    channel.on('data', (chunk) => {
      seen += chunk;
    });
    channel.write('echo $TERM $(stty size)\n');
    await until(() => seen.includes('xterm 17 91'));
    channel.resize({ columns: 50, rows: 40 });
    channel.write('stty size; exit 3\n');
    expect(await channel.exit).toEqual({ code: 3 });
    await until(() => seen.includes('40 50'));
  });

  test('SendEnv and SetEnv reach the session', async () => {
    const { box } = await withHost({}, { options: ['SendEnv TEST_S*', 'SetEnv TEST_SET="a b"'] });
    Object.assign(box.env, { TEST_SENT: 'yes', TEST_KEPT: 'no' });
    expect(await output(await open(box), 'echo "$TEST_SET/$TEST_SENT/$TEST_KEPT"')).toBe('a b/yes/\n');
  });

  test.each([
    ['is forwarded where the config asks', ['ForwardAgent yes'], [], 'id_ed25519'],
    ['is not forwarded otherwise', [], [], 'Could not open'],
    [
      'being refused does not stop the command',
      ['ForwardAgent yes'],
      ['AllowAgentForwarding no'],
      'Could not open',
    ],
  ])('the agent %s', async (_, options, config, expected) => {
    const { box } = await withHost({ config }, { options });
    await box.startAgent(box.path('home/.ssh/id_ed25519'));
    expect(await output(await open(box), 'ssh-add -l 2>&1')).toContain(expected);
  });

  test('dialling reaches TCP and Unix sockets, and half-close passes through', async () => {
    const { box } = await withHost();
    const connection = await open(box);
    const answerAtEnd = async (socket) => socket.end(`got ${await readAll(socket)}`);
    const port = await serve(box, answerAtEnd);
    await serve(box, answerAtEnd, { path: box.path('far.sock') });
    expect(await exchange(await connection.dial({ host: '127.0.0.1', port }), 'tcp')).toBe('got tcp');
    expect(await exchange(await connection.dial({ path: box.path('far.sock') }), 'unix')).toBe('got unix');
  });

  test('a refusal names its cause, and leaves the link usable', async () => {
    const connection = await open((await withHost({ config: ['PermitTTY no'], sftp: '' })).box);
    const port = await freePort();
    const dialling = connection.dial({ host: '127.0.0.1', port });
    if (isShared) expect(await exchange(await dialling, '')).toBe('');
    else await expect(dialling).rejects.toThrow(`reach 127.0.0.1:${port} from web: connection refused`);
    await expect(connection.shell(TERMINAL)).rejects.toThrow(
      'start a shell on web: the server refused a terminal',
    );
    await expect(connection.subsystem('sftp').then(SftpClient.start)).rejects.toThrow(
      isShared ? 'may be missing' : RefusedError,
    );
    expect(await output(connection, 'echo fine')).toBe('fine\n');
  });

  test('listening brings connections back until it is closed', async () => {
    const { box } = await withHost();
    const connection = await open(box);
    const listener = await connection.listen({ host: '127.0.0.1', port: await freePort() }, echo);
    expect(await exchange(connect(listener.port, '127.0.0.1'), 'ping')).toBe('ping');
    await expect(
      connection.listen({ host: '127.0.0.1', port: await serve(box, echo) }, echo),
    ).rejects.toThrow(RefusedError);
    listener.close();
    await until(async () => !(await isListening(listener.port)));
  });

  test('a stalled reader holds at most a window, and later gets every byte', async () => {
    const { box, relay } = await withRelayedHost();
    const connection = await open(box);
    const channel = await connection.exec(`head -c ${20 * MIB} /dev/zero`);
    await until(() => relay.down > 2 * MIB);
    expect(await output(connection, 'echo others go on')).toBe('others go on\n');
    expect(relay.down).toBeLessThan((isShared ? 5 : 3) * MIB);
    expect((await readAll(channel)).length).toBe(20 * MIB);
  });

  test('a larger window lets the server send more than 2 MiB unread', async () => {
    const channel = await (await open((await withHost()).box)).exec(`read _; head -c ${9 * MIB} /dev/zero`);
    channel.window.setFixedSize(16 * MIB);
    channel.read(0);
    channel.write('\n');
    expect(await channel.exit).toEqual({ code: 0 });
    expect(channel.readableLength).toBe(9 * MIB);
  });

  test('a cut link fails what is open, and never looks like a clean end', async () => {
    const { box, relay } = await withRelayedHost();
    const connection = await open(box);
    const channel = await connection.exec('echo started; cat');
    await once(channel, 'data');
    const reading = readAll(channel);
    relay.cut();
    await expect(reading).rejects.toThrow(LinkError);
    await expect(channel.exit).rejects.toThrow('lost the connection to web');
    await expect(connection.exec('true')).rejects.toThrow(LinkError);
  });

  test('a silent link is noticed by keep-alive', async () => {
    const { box, relay } = await withRelayedHost(
      {},
      { options: ['ServerAliveInterval 1', 'ServerAliveCountMax 1'] },
    );
    const connection = await open(box);
    relay.silence();
    await expect(connection.exec('true')).rejects.toThrow(/stopped answering|not responding|ssh stopped/);
  });

  test('nothing is left running after kill -9', async () => {
    const { box, sshd } = await withHost();
    const running = box.launch(['exec', '--transport', transport, 'web', 'echo started; cat'], {
      input: null,
    });
    await until(() => running.stdout.includes('started'));
    const helpers = descendantsOf(running.child.pid);
    running.child.kill('SIGKILL');
    await until(() => descendantsOf(sshd.process.child.pid).length === 0);
    await expect.poll(() => helpers.filter(isAlive)).toEqual([]);
  });
});

test('the pool gives a host one login, and a new one after a cut', async () => {
  const { box, sshd, relay } = await withRelayedHost();
  const pool = poolFor(box);
  const links = [pool.hold({ host: 'web' }), pool.hold({ host: 'web' })];
  const [first, second] = await Promise.all(links.map((link) => link.connection()));
  expect(first).toBe(second);
  relay.cut();
  await first.closed;
  expect((await links[1].connection()).isOpen).toBe(true);
  await expect.poll(() => sshd.logins).toBe(2);
});
