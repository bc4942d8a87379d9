// Logins are shared, added when needed, and never so many that a server turns the user away.
import { describe, expect, test } from 'vitest';
import { RefusedError } from '../../src/ssh/errors';
import { startUdpHelper } from '../../src/tunnels/modes/udp';
import {
  answers,
  CODES,
  exchange,
  freePort,
  isAlive,
  kill,
  needCurrentOpenSsh,
  openDeck,
  PASSWORD,
  poolFor,
  sandbox,
  scripted,
  startMaster,
  startRelay,
  startSshd,
  TRANSPORTS,
  until,
  withHost,
  withRelayedHost,
} from '../support';
import { execOn, host, useCurrent } from './beside-ssh';

const TWO_FACTORS = { oneTimeCodes: true, config: ['AuthenticationMethods publickey,keyboard-interactive'] };
const PERSISTING = ['ControlMaster auto', 'ControlPersist 60', 'ControlPath ~/cm-%p'];
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));
const numbered = (count) => Array.from({ length: count }, (_, index) => `${index}`);

describe.each(TRANSPORTS)('on %s', (transport) => {
  test('hosts behind one jump host share its login, and its one code', async () => {
    const box = sandbox();
    const [gate, inner] = [(await startSshd(box, TWO_FACTORS)).addHost('gate'), await startSshd(box)];
    for (const index of numbered(4)) inner.addHost(`web${index}`, { options: ['ProxyJump gate'] });
    const pool = poolFor(box, { transport }, scripted(CODES[0]));
    const echoed = await times(4, (index) =>
      pool.use({ host: `web${index}` }, async (connection) =>
        exchange(await connection.exec('cat'), `${index}`),
      ),
    );
    await pool.hold({ host: 'gate' }).connection();
    expect([echoed, gate.logins]).toEqual([numbered(4), 1]);
  });

  test('an eleventh session gets a second login, with the password that is remembered', async () => {
    const { box, sshd } = await withHost({ config: ['PasswordAuthentication yes'] }, { withKey: false });
    const connection = await poolFor(box, { transport }, scripted(PASSWORD))
      .hold({ host: 'web' })
      .connection();
    const channels = await times(13, () => connection.exec('cat'));
    expect(await times(13, (index) => exchange(channels[index], `${index}`))).toEqual(numbered(13));
    expect(sshd.logins).toBe(2);
  });

  test('so do an eleventh shell and an eleventh UDP tunnel', async () => {
    const { box, sshd } = await withHost({ shell: '/bin/sh' });
    const connection = await poolFor(box, { transport }).hold({ host: 'web' }).connection();
    await times(11, () => connection.shell({ type: 'xterm', columns: 80, rows: 24 }));
    expect(sshd.logins).toBe(2);
    const target = { host: '127.0.0.1', port: await freePort() };
    await times(10, () => startUdpHelper(connection, target, () => {}));
    expect(sshd.logins).toBe(3);
  });

  test("a second login asks for a code, but not for sshdeck's own helper", async () => {
    const { box, sshd } = await withHost({
      ...TWO_FACTORS,
      config: [...TWO_FACTORS.config, 'MaxSessions 1'],
    });
    const prompter = scripted(...CODES);
    const connection = await poolFor(box, { transport }, prompter).hold({ host: 'web' }).connection();
    await connection.exec('cat');
    await expect(connection.commands.start({ action: 'help', whenFull: 'log-in-unasked' })).rejects.toThrow(
      'would need an answer',
    );
    expect(prompter.asked.length).toBe(1);
    expect(await exchange(await connection.exec('cat'), 'second')).toBe('second');
    expect([prompter.asked.length, sshd.logins]).toEqual([2, 2]);
  });

  test('a server that allows no session gets no second login', async () => {
    const { box, sshd } = await withHost({ config: ['MaxSessions 0'] });
    const connection = await poolFor(box, { transport }).hold({ host: 'web' }).connection();
    await expect(connection.exec('true')).rejects.toThrow(RefusedError);
    expect(sshd.logins).toBe(1);
  });
});

test('jump hosts that lead to each other are an error for both, and not a wait', async () => {
  const box = sandbox();
  box.write('home/.ssh/config', 'Host a\n  ProxyJump b\nHost b\n  ProxyJump a\nHost x*\n  ProxyJump x%h\n');
  const pool = poolFor(box);
  for (const { reason } of await Promise.allSettled(
    ['a', 'b', 'x'].map((host) => pool.hold({ host }).connection()),
  ))
    expect(reason.message).toMatch(/^connect to \w: there are more than 16 jumps/);
});

describe('with ControlMaster auto and ControlPersist', () => {
  async function withPersist(server, persist = '60') {
    const { box, sshd } = await withHost(server, {
      options: ['ControlMaster auto', `ControlPersist ${persist}`, 'ControlPath ~/cm'],
    });
    const master = async () =>
      Number((await box.run('ssh', ['-O', 'check', 'web'])).stderr.match(/pid=(\d+)/)?.[1]);
    box.cleanups.push(() => box.run('ssh', ['-O', 'exit', 'web']));
    return { box, sshd, master };
  }

  test('ten commands at once, then a copy and ssh itself, cost one login and one code', async () => {
    const { box, sshd } = await withPersist(TWO_FACTORS);
    answers(box, CODES[0]);
    const results = await times(10, (index) => box.sshdeck('exec', 'web', `printf ${index}; exit 3`));
    expect(results).toMatchObject(numbered(10).map((stdout) => ({ status: 3, stdout, stderr: '' })));
    box.write('home/f', 'data');
    expect((await box.sshdeck('put', '--verify', 'f', 'web:')).status).toBe(0);
    expect((await box.run('ssh', ['web', 'cat f'])).stdout).toBe('data');
    expect([sshd.logins, box.read('asked').trim().split('\n').length]).toEqual([1, 1]);
    expect(box.list('home').filter((name) => name.startsWith('cm'))).toEqual(['cm']);
  });

  test('the master ends when its time is up, and one that was killed is replaced', async () => {
    const { box, sshd, master } = await withPersist({}, '3');
    const first = box.launch(['exec', 'web', 'echo in; cat'], { input: null });
    await until(() => first.stdout === 'in\n');
    kill(await master());
    expect(await first.ended).toMatchObject({
      status: 255,
      stderr: expect.stringContaining('lost the connection'),
    });
    const second = box.launch(['exec', 'web', 'echo in; cat'], { input: null });
    await until(() => second.stdout === 'in\n');
    const pid = await master();
    second.child.stdin.end();
    await until(() => !isAlive(pid));
    expect(sshd.logins).toBe(2);
  });

  test('a master gets only the Match blocks of the real session', async () => {
    const box = sandbox();
    useCurrent(box);
    box.write('home/.ssh/config', 'Match sessiontype none\n  User nobody\n');
    const web = await host(box, {}, { options: PERSISTING });
    box.cleanups.push(() => box.run('ssh', ['-O', 'exit', 'web']));
    expect(await box.sshdeck('exec', 'web', 'echo in')).toMatchObject({ stdout: 'in\n', stderr: '' });
    expect([(await execOn(box, 'ssh', 'echo in')).stdout, web.logins]).toEqual(['in\n', 1]);
  });

  test("a jump host never gets its target's Match blocks, even under the same name", async () => {
    const box = sandbox();
    useCurrent(box);
    const [gate, web] = [(await startSshd(box)).addHost('gate', { known: false }), await host(box)];
    box.write(
      'home/.ssh/config',
      [...PERSISTING, 'Match sessiontype exec', 'StrictHostKeyChecking no'].join('\n'),
    );
    const jump = [
      '-o',
      `ProxyJump tester@127.0.0.1:${gate.port}`,
      '-p',
      `${web.port}`,
      'tester@127.0.0.1',
      'true',
    ];
    for (const running of [box.run('ssh', jump), box.sshdeck('exec', '--transport', 'openssh', ...jump)])
      expect((await running).status).toBe(255);
    expect(gate.logins).toBe(0);
  });

  test('a failed login leaves nothing, and says why', async () => {
    const { box } = await withPersist({ config: ['DenyUsers tester'] });
    expect((await box.sshdeck('exec', 'web', 'true')).stderr).toContain('the login was refused');
    expect(box.list('home')).toEqual(['.ssh']);
  });
});

test("what is refused through the user's own master never takes that master down", async () => {
  const { box, sshd } = await withHost({ config: ['MaxSessions 1'] });
  const master = await startMaster(box);
  const pool = poolFor(box);
  const connection = await pool.hold({ host: 'web' }).connection();
  await exchange(await connection.dial({ host: '127.0.0.1', port: 1 }), '');
  await connection.exec('cat');
  await connection.shell({ type: 'xterm', columns: 80, rows: 24 });
  expect(await exchange(await connection.exec('cat'), 'in')).toBe('in');
  pool.close();
  await expect
    .poll(async () => (await box.run('ssh', ['-o', 'ProxyCommand=false', 'web', 'echo in'])).stdout)
    .toBe('in\n');
  expect([master.child.exitCode, sshd.logins]).toEqual([null, 3]);
});

test('checking 24 hosts behind one jump host makes one connection, and ssh still gets in', async () => {
  needCurrentOpenSsh();
  const { box, sshd, relay } = await withRelayedHost({ current: true, config: ['PerSourcePenalties yes'] });
  for (const index of numbered(24)) sshd.addHost(`h${index}`, { options: ['ProxyJump web'] });
  const deck = await openDeck(box, [], { rows: 40 });
  deck.press('R');
  await deck.sees(/h23 .* \?/);
  await deck.sees(/web .* \d+ ms/);
  expect(relay.accepted).toBe(1);
  expect((await execOn(box, 'ssh', 'echo in')).stdout).toBe('in\n');
});

test.for([
  ['ssh', 'mlkem768x25519-sha256', 0],
  ['auto', 'mlkem768x25519-sha256', 0],
  ['openssh', 'mlkem768x25519-sha256', 0],
  ['auto', 'sntrup761x25519-sha512', 1],
])(
  'on %s, 24 commands at once get in to a server with penalties that takes only %s',
  async ([way, exchange, wasted]) => {
    needCurrentOpenSsh();
    const box = sandbox();
    box.useOpenSsh(true);
    const sshd = await startSshd(box, {
      current: true,
      config: [`KexAlgorithms ${exchange}`, 'PerSourcePenalties yes'],
    });
    const relay = await startRelay(box, sshd.port);
    sshd.addHost('web', { port: relay.port });
    const results = await times(24, () => execOn(box, way, 'echo in'));
    expect(results.map(({ stdout, stderr }) => stdout + stderr)).toEqual(Array(24).fill('in\n'));
    expect(relay.accepted).toBe(24 + wasted);
  },
);
