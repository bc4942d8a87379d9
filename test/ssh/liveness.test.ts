// A link that is alive is not dropped, and a dead one is noticed.
import { once } from 'node:events';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { LinkError } from '../../src/base/errors';
import { Liveness } from '../../src/ssh/liveness';
import { LoginDeadline } from '../../src/ssh/login-deadline';
import {
  exchange,
  noise,
  PASSWORD,
  poolFor,
  sandbox,
  scripted,
  startMaster,
  TRANSPORTS,
  withHost,
  withRelayedHost,
} from '../support';
import { startAsyncSsh, startTinySsh } from '../support/other-servers';
import { execOn, WAYS } from './beside-ssh';

afterEach(() => vi.useRealTimers());

describe.each(WAYS)('on %s', (way) => {
  const options = ['ServerAliveInterval 1'];

  test.for(['up', 'down'])('a slow link that is busy with data going %s is alive', async (direction) => {
    const { box } = await withRelayedHost({}, { options }, { bytesPerSecond: 250_000 });
    const data = noise(1_500_000);
    box.write('remote/big', data);
    const [command, input] = direction === 'up' ? ['cmp - big && cat big | wc -c', data] : ['cat big', ''];
    const { status, bytes } = await execOn(box, way, command, { input });
    expect([status, direction === 'up' ? Number(bytes) : bytes.length]).toEqual([0, data.length]);
  });

  test('a busy session lives on with a server that ignores keep-alives', async () => {
    const box = sandbox();
    await startTinySsh(box, { options });
    const result = await execOn(box, way, 'for n in $(seq 25); do printf .; sleep 0.2; done');
    expect(result).toMatchObject({ status: 0, stdout: '.'.repeat(25) });
  });
});

describe.each(TRANSPORTS)('on %s', (transport) => {
  const hold = (box, settings) => poolFor(box, { transport, ...settings }).hold({ host: 'web' });

  test.for([
    ['tinysshd', startTinySsh],
    ['a server that ignores keep-alives', (box) => startAsyncSsh(box, {}, ['--ignore-keep-alives'])],
  ])('a quiet session lives on with %s', async ([, start]) => {
    const box = sandbox();
    await start(box);
    const connection = await hold(box, { keepAliveSeconds: 0.5 }).connection();
    const channel = await connection.exec('sleep 3; cat');
    expect([await exchange(channel, 'alive'), connection.hasGoneSilent]).toEqual(['alive', false]);
  });

  test('a login that is frozen at any point ends', async () => {
    // This login only measures, and has to succeed however busy the machine is.
    const { box, relay } = await withRelayedHost();
    (await hold(box).connection()).close();
    const whole = relay.total;
    const frozen = [0.02, 0.5, 0.75, 0.85].map(async (fraction) => {
      const each = await withRelayedHost({}, { options: ['ConnectTimeout 1'] });
      each.relay.stallAfter(whole * fraction - 500);
      await expect(hold(each.box).connection()).rejects.toThrow(/no answer from|timed out/);
    });
    await Promise.all(frozen);
  });

  test('no deadline runs while a person is asked', async () => {
    const { box } = await withHost(
      { config: ['PasswordAuthentication yes'] },
      { known: false, withKey: false, options: ['ConnectTimeout 8'] },
    );
    const prompter = scripted('yes', PASSWORD);
    // The question about the host key comes during the handshake, which is what ConnectTimeout limits.
    const delays = [8500, 0];
    const slow = {
      ...prompter,
      ask: (question) =>
        new Promise((done) => setTimeout(() => done(prompter.ask(question)), delays.shift())),
    };
    expect((await poolFor(box, { transport }, slow).hold({ host: 'web' }).connection()).isOpen).toBe(true);
  });
});

test.each([...TRANSPORTS, 'a shared master'])(
  'on %s, a pause marks a command as silent, and moves what can resume to a new link',
  async (way) => {
    const { box, sshd, relay } = await withRelayedHost();
    if (!TRANSPORTS.includes(way)) await startMaster(box);
    const settings = { transport: way === 'ssh2' ? way : 'openssh', keepAliveSeconds: 0.5 };
    const link = poolFor(box, settings).hold({ host: 'web' });
    const first = await link.connection();
    const [command, files] = [await first.exec('cat'), await first.subsystem('sftp')];
    relay.hold();
    expect(await once(command, 'silence')).toEqual([true]);
    await expect(files.exit).rejects.toThrow(LinkError);
    const answering = once(command, 'silence');
    relay.release();
    command.write('still ');
    expect(await answering).toEqual([false]);
    expect(await link.connection()).not.toBe(first);
    expect(await exchange(command, 'here')).toBe('still here');
    await first.ended;
    await expect.poll(() => sshd.logins).toBe(2);
  },
);

function recorded(intervalMilliseconds) {
  vi.useFakeTimers();
  const [events, start] = [[], Date.now()];
  const record = (event) => events.push([Date.now() - start, event]);
  const rules = { probe: record, onSilent: () => record('silent'), onAnswering: () => record('answering') };
  return { events, liveness: new Liveness({ intervalMilliseconds, countMax: 2, ...rules }) };
}

test('a link that is in doubt is given three seconds, even with no keep-alives', () => {
  const { events, liveness } = recorded(undefined);
  liveness.probeNow();
  liveness.heard();
  vi.advanceTimersByTime(10_000);
  liveness.probeNow();
  vi.advanceTimersByTime(10_000);
  expect(events.flat()).toEqual([0, 1, 10_000, 1, 11_000, 2, 12_000, 3, 13_000, 'silent']);
});

test('silence is counted from the last sign of life', () => {
  const { events, liveness } = recorded(1000);
  vi.advanceTimersByTime(1500);
  liveness.heard();
  vi.advanceTimersByTime(9000);
  liveness.heard();
  expect(events).toEqual([
    [1000, 1],
    [2500, 1],
    [3500, 2],
    [4500, 'silent'],
    [10_500, 'answering'],
  ]);
});

test.each([
  [undefined, 'proxy', undefined],
  [undefined, 'handshake', 30],
  [5, 'proxy', 5],
  [5, 'login', 15],
  [60, 'login', 60],
  [5, 'approval', 180],
])('with ConnectTimeout %s, the wait for a %s is %s seconds', (connectTimeout, awaited, seconds) => {
  vi.useFakeTimers();
  const start = Date.now();
  let waited: number | undefined;
  new LoginDeadline({ options: { connectTimeout } }, () => {
    waited = (Date.now() - start) / 1000;
  }).expect(awaited);
  vi.runAllTimers();
  expect(waited).toBe(seconds);
});

test('a link that is given up is reset, so that this machine does not deliver its last bytes late', async () => {
  const { box, relay } = await withRelayedHost(
    {},
    { options: ['ServerAliveInterval 1', 'ServerAliveCountMax 2'] },
  );
  await poolFor(box, { transport: 'ssh2' }).hold({ host: 'web' }).connection();
  const [{ near }] = relay.links;
  relay.silence();
  await expect(once(near, 'end')).rejects.toMatchObject({ code: 'ECONNRESET' });
});
