// A transfer adds connections where they help, and never where they would trouble a person or a firewall.
import { renameSync, statSync, utimesSync } from 'node:fs';
import { connect } from 'node:net';
import { dirname } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import {
  becomeRoot,
  digest,
  MIB,
  need,
  noise,
  SFTP_SERVER,
  sandbox,
  serve,
  snapshot,
  startSshd,
  TRANSPORTS,
  until,
  withRelayedHost,
  writeNoise,
} from '../support';
import { startLine } from '../support/line';

/** Each connection gets this much, as where TCP is the limit. */
const LINE = { roundTrip: 10, capacity: 2 * MIB };
const SFTP_ONLY = { config: ['ForceCommand internal-sftp'] };

async function withLargeFile(server = {}, host = {}, line = LINE, mebibytes = 20) {
  const scene = await withRelayedHost(server, host, line);
  for (const side of ['home', 'remote']) writeNoise(scene.box.write(`${side}/big`, ''), mebibytes * MIB);
  return scene;
}

const isCopied = (box, side = 'home') => digest(box.path(`${side}/copy`)) === digest(box.path('home/big'));
const addedLinks = (relay) => [...relay.links].slice(1);
const carries = (link) => link.bytes > MIB / 4;
const GET = ['get', '-v', 'web:big', 'copy'];
const PUT = ['put', '-v', 'big', 'web:copy'];

/** Runs a transfer until it has shown what it does about connections. */
async function startAndStop(box, relay, args = GET, options = {}) {
  const before = relay.total;
  const running = box.launch(args, options);
  await until(
    () => relay.total > before + 5 * MIB,
    () => running.stderr,
  );
  running.child.kill('SIGINT');
  return running.ended;
}

describe.each(TRANSPORTS)('on %s', (transport) => {
  test.for([
    [GET, 'home'],
    [PUT, 'remote'],
  ])('%j goes over four connections, and is verified', async ([args, side]) => {
    const { box, relay, sshd } = await withLargeFile();
    const running = box.launch([...args, '--verify', '--transport', transport]);
    await until(
      () => addedLinks(relay).filter(carries).length === 3,
      () => running.stderr,
    );
    expect(await running.ended).toMatchObject({
      status: 0,
      stderr: expect.stringContaining('using 4 connections'),
    });
    expect([isCopied(box, side), sshd.logins]).toEqual([true, 4]);
  });

  test('an agent that is slow to sign is asked once', async () => {
    const { box, relay, sshd } = await withLargeFile({}, { withKey: false });
    const real = await box.startAgent(box.key('slow'));
    sshd.authorize('slow');
    const SIGN_REQUEST = 13;
    const slowly = (client) => {
      const agent = connect(real).on('error', () => {});
      agent.pipe(client).on('close', () => agent.destroy());
      let turn = Promise.resolve();
      client.on('data', (bytes) => {
        const wait = bytes[bytes.length > 4 && bytes[0] === 0 ? 4 : 0] === SIGN_REQUEST ? 1500 : 0;
        turn = turn.then(() => delay(wait)).then(() => agent.write(bytes));
      });
    };
    await serve(box, slowly, { path: box.path('slow-agent') });
    await startAndStop(box, relay, [...GET, '--transport', transport], {
      env: { SSH_AUTH_SOCK: box.path('slow-agent') },
    });
    expect(relay.accepted).toBe(1);
  });

  test('a password is given once', async () => {
    const { box, relay } = await withLargeFile(
      { config: ['PasswordAuthentication yes'] },
      { withKey: false },
    );
    box.write('home/.config/sshdeck/config.toml', `password_command = 'echo correct horse'\n`);
    await startAndStop(box, relay, [...GET, '--transport', transport]);
    expect(relay.accepted).toBe(1);
  });
});

test.for([
  ['put', {}],
  ['get', {}],
  ['put', SFTP_ONLY],
  ['get', SFTP_ONLY],
])('%s of a tree is spread too, on a server with %j', async ([command, server]) => {
  const { box, relay } = await withRelayedHost(server, {}, LINE);
  const [from, to] = command === 'put' ? ['home', 'remote'] : ['remote', 'home'];
  for (let index = 0; index < 400; index++)
    box.write(`${from}/tree/d${index % 7}/f${index}`, noise(50_000, index));
  const running = box.launch([command, '-rv', ...(command === 'put' ? ['tree', 'web:'] : ['web:tree', '.'])]);
  await until(
    () => addedLinks(relay).some(carries),
    () => running.stderr,
  );
  addedLinks(relay).find(carries).near.resetAndDestroy();
  expect((await running.ended).status).toBe(0);
  expect(snapshot(box.path(`${to}/tree`))).toEqual(snapshot(box.path(`${from}/tree`)));
});

test.for([
  ['cut', PUT, 'remote', (link) => link.near.resetAndDestroy()],
  ['silent', GET, 'home', (link) => Object.assign(link, { silent: true })],
])('an added connection that is %s costs only its own bytes', async ([, args, side, harm]) => {
  const { box, relay } = await withLargeFile();
  const running = box.launch(args);
  await until(
    () => addedLinks(relay).some(carries),
    () => running.stderr,
  );
  harm(addedLinks(relay).find(carries));
  const { status, stderr } = await running.ended;
  expect([status, isCopied(box, side), stderr.includes('reconnecting')]).toEqual([0, true, false]);
  expect(relay.total).toBeLessThan(23 * MIB);
});

test('those that are no faster are closed, and not tried again soon', async () => {
  const { box, relay } = await withLargeFile({}, {}, { ...LINE, capacity: MIB, isShared: true }, 100);
  const running = box.launch(GET);
  await until(
    () => running.stderr.includes('back to 1 connection'),
    () => running.stderr,
  );
  running.child.kill('SIGINT');
  await running.ended;
  await startAndStop(box, relay);
  expect(relay.accepted).toBe(5);
});

test('one that is refused fails nothing, and is remembered', async () => {
  const { box, relay } = await withLargeFile({}, {}, LINE, 16);
  const running = box.launch(GET);
  await until(() => relay.accepted === 1);
  relay.refusing = true;
  expect(await running.ended).toMatchObject({
    status: 0,
    stderr: expect.stringContaining('an added connection failed'),
  });
  expect([isCopied(box), relay.accepted]).toEqual([true, 3]);
  relay.refusing = false;
  await startAndStop(box, relay, PUT);
  expect(relay.accepted).toBe(4);
});

test('a short transfer, one under a limit, and one with --connections 1 add none', async () => {
  const { box, relay } = await withLargeFile();
  box.write('remote/small', noise(MIB / 4));
  await box.sshdeck('get', 'web:small');
  await startAndStop(box, relay, [...PUT, '--connections', '1']);
  const limited = box.launch([...GET, '-l', '100k']);
  const before = relay.total;
  await until(() => relay.total > before + 300_000);
  limited.child.kill('SIGINT');
  expect(relay.accepted).toBe(3);
});

test('the number is set by the flag or the setting, from 1 to 16', async () => {
  const { box, relay } = await withLargeFile({}, {}, { ...LINE, capacity: MIB }, 100);
  expect(await box.sshdeck(...GET, '--connections', '17')).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('from 1 to 16'),
  });
  box.write('home/.config/sshdeck/config.toml', '[hosts.web]\nconnections = 0\n');
  expect((await box.sshdeck(...GET)).stderr).toContain(
    '"hosts.web.connections" must be a number from 1 to 16',
  );
  box.write('home/.config/sshdeck/config.toml', '[hosts.web]\nconnections = 7\n');
  const running = box.launch(GET);
  await until(
    () => running.stderr.includes('using 7 connections'),
    () => running.stderr,
  );
  expect(relay.accepted).toBe(7);
});

test('a proxy that says something is started once', async () => {
  const options = [
    `ProxyCommand sh -c 'echo "Open this address to log in" >&2; exec ${need('socat')} - TCP:%h:%p'`,
  ];
  const { box, relay } = await withLargeFile({}, { options });
  await startAndStop(box, relay);
  expect(relay.accepted).toBe(1);
});

test.for([
  ['a forced command', () => [{ config: [`ForceCommand sleep 3; exec ${SFTP_SERVER}`] }, {}]],
  ['a Match exec', () => [{}, { options: ['Match exec "sleep 3"'] }]],
])('%s that may be waiting for an approval is not run for more logins', async ([, optionsFor]) => {
  const { box, relay } = await withLargeFile(...optionsFor());
  await startAndStop(box, relay);
  expect(relay.accepted).toBe(1);
});

test('an upload in place adds none, and does not keep the next transfer from adding', async () => {
  const { box, relay } = await withLargeFile();
  await startAndStop(box, relay, [...PUT, '--inplace']);
  expect(relay.accepted).toBe(1);
  const running = box.launch(GET);
  await until(
    () => running.stderr.includes('using 4 connections'),
    () => running.stderr,
  );
});

test('they are added again after the first has been lost', async () => {
  const { box, relay } = await withLargeFile({}, {}, { ...LINE, capacity: MIB }, 100);
  const running = box.launch(PUT);
  await until(
    () => addedLinks(relay).filter(carries).length === 3,
    () => running.stderr,
  );
  [...relay.links][0].near.resetAndDestroy();
  await until(
    () => relay.accepted === 8,
    () => running.stderr,
  );
});

test('behind a jump host, each has a connection of its own to that', async () => {
  const { box, relay } = await withLargeFile();
  (await startSshd(box)).addHost('inner', { options: ['ProxyJump web'] });
  const running = box.launch(['get', '-v', 'inner:big', 'copy']);
  await until(
    () => addedLinks(relay).filter(carries).length === 3,
    () => running.stderr,
  );
  expect([(await running.ended).status, isCopied(box)]).toEqual([0, true]);
});

test('a source that is replaced by one of the same size and time is not mixed with it', async () => {
  const { box, relay } = await withLargeFile({}, {}, LINE, 12);
  const { atime, mtime } = statSync(box.path('remote/big'));
  utimesSync(writeNoise(box.path('remote/other'), 12 * MIB, 1), atime, mtime);
  const running = box.launch(GET);
  await until(() => relay.total > 60_000);
  renameSync(box.path('remote/other'), box.path('remote/big'));
  expect(await running.ended).toMatchObject({
    status: 0,
    stderr: expect.stringContaining('using 4 connections'),
  });
  expect(isCopied(box)).toBe(true);
});

test("commands that follow one another stay under ufw's limit", { timeout: 180_000 }, async () => {
  becomeRoot('making network namespaces');
  need('cc');
  const box = sandbox();
  const { far, sshd } = await startLine(box, { megabits: 20, roundTrip: 10 });
  // These are the rules that "ufw limit" writes.
  const iptables = `XTABLES_LIBDIR=${dirname(need('xtables/libxt_recent.so'))} ${need('xtables-legacy-multi')} iptables`;
  const rule = `${iptables} -A INPUT -p tcp --dport ${sshd.port} -m conntrack --ctstate NEW -m recent`;
  far.sh(`${rule} --set; ${rule} --update --seconds 30 --hitcount 6 -j REJECT`);
  writeNoise(box.write('remote/big', ''), 12 * MIB);
  expect((await box.sshdeck(...GET)).stderr).toContain('using 4 connections');
  // Cron has no runtime folder.
  const asCron = () => box.launch(['exec', 'web', 'true'], { env: { XDG_RUNTIME_DIR: '' } }).ended;
  const together = await Promise.all(Array.from({ length: 4 }, asCron));
  expect(together.map(({ status }) => status)).toEqual([0, 0, 0, 0]);
  expect(far.sh(`${iptables} -L INPUT -nvx`)).toMatch(/^ +0 +0 REJECT/m);

  const statuses = [];
  for (let count = 0; count < 6; count++) statuses.push((await box.run('ssh', ['web', 'true'])).status);
  expect(statuses).toContain(255);
});
