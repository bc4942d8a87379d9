// A laptop's life, in seeded order, under a subnet tunnel and a local one. SOAK_EVENTS makes it longer.
import { rmSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { dice, isAlive, kill, until } from '../support';
import { INSIDE } from '../support/networks';
import { save, statuses, up, withNetwork } from './support';

const EVENTS = Number(process.env.SOAK_EVENTS ?? 14);
const SEED = Number(process.env.FUZZ_SEED ?? 1);
/** The promise is 5 seconds, which only a long run on a quiet machine holds it to. */
const UNTRUE_MILLISECONDS = process.env.SOAK_EVENTS ? 5000 : undefined;

const ECHO = `require('net').createServer({ allowHalfOpen: true }, (socket) => socket.on('error', () => {}).pipe(socket)).listen(7, () => console.log('ready'))`;

/**
 * Sends random bytes to the echo server, both ways, without end. A connection may be reset, but what comes back is
 * always a start of what was sent, and all of it if it ends in order. Each prints "ok", "reset" or "WRONG".
 * It is not written in Node, which takes a reset that arrives together with data for an orderly end.
 */
const CLIENT = `
import os, socket, threading, time
data = os.urandom(60000)
def go(name, to):
  while True:
    echo, outcome = b'', 'ok'
    try:
      with socket.create_connection(to, 3) as link:
        link.sendall(data)
        link.shutdown(socket.SHUT_WR)
        while chunk := link.recv(65536): echo += chunk
    except OSError: outcome = 'reset'
    if not data.startswith(echo) or (outcome == 'ok' and echo != data): outcome = 'WRONG'
    os.write(1, f'{name} {outcome} {len(echo)}\\n'.encode())
    time.sleep(0.01)
threading.Thread(target=go, args=('subnet', ('${INSIDE}', 7))).start()
go('local', ('127.0.0.1', 7007))`;

test(`${EVENTS} events lose no byte, leak no packet and leave no untrue state`, {
  timeout: 60_000 + EVENTS * 20_000,
}, async () => {
  const { box, laptop, gate, inside, sshd } = await withNetwork(['ServerAliveCountMax 2']);
  await inside.startServer(ECHO);
  const common = { host: 'gate', keep_alive: 1 };
  save(
    box,
    { name: 'subnet', mode: 'subnet', subnets: [INSIDE], ...common },
    { name: 'local', local: 7007, remote: `${INSIDE}:7`, ...common },
  );
  gate.sh(`nft 'add table inet g; add counter inet g leaks; add set inet g silenced { type inet_service; }
    add chain inet g p { type filter hook prerouting priority 0; }; add rule inet g p tcp dport @silenced drop
    add rule inet g p iif outer ip daddr ${INSIDE} counter name leaks drop'`);
  const leaks = () => Number(gate.sh('nft list counter inet g leaks').match(/packets (\d+)/)[1]);

  let [client, results, longest] = [undefined, '', 0];
  const startClient = () => {
    client = box.start('python3', ['-c', CLIENT]);
  };
  const stopClient = async () => {
    client.stop();
    results += (await client.ended).stdout;
  };
  /** Something has just made another state the true one. */
  const says = async (wanted) => {
    const start = Date.now();
    const isSaid = async () => (await statuses(box)).every(({ state }) => wanted.includes(state));
    await until(isSaid, () => `the state ${wanted}`, UNTRUE_MILLISECONDS);
    longest = Math.max(longest, Date.now() - start);
  };
  const carries = () => {
    const from = client.stdout.length;
    return until(() => ['subnet ok', 'local ok'].every((line) => client.stdout.includes(line, from)));
  };
  const whileSilent = async (work) => {
    gate.sh(`nft add element inet g silenced { ${sshd.port} }`);
    await work();
    await says(['reconnecting']);
    gate.sh('nft flush set inet g silenced');
  };
  const events = {
    cut: () => sshd.dropSessions(),
    silence: () => whileSilent(() => {}),
    async sleep() {
      const daemon = await box.daemonPid();
      kill(daemon, 'SIGSTOP');
      await whileSilent(async () => {
        sshd.dropSessions();
        await delay(roll(4) === 0 ? 7500 : 500);
        kill(daemon, 'SIGCONT');
      });
    },
    async restart() {
      await sshd.stop();
      await says(['reconnecting']);
      await sshd.start();
    },
    logout() {
      rmSync(box.env.XDG_RUNTIME_DIR, { recursive: true });
      box.env.XDG_RUNTIME_DIR = box.folder(`login-${roll(1e9)}`);
    },
    reload: () => laptop.sh('nft flush ruleset'),
    // The rules go with the process, so nothing is sent until the tunnel has been started again.
    async kill() {
      await stopClient();
      const daemon = await box.daemonPid();
      await until(async () => (await statuses(box)).every(({ connections }) => connections === 0));
      kill(daemon);
      await says(['failed']);
      await until(() => !isAlive(daemon));
      await up(box, '--all');
      startClient();
    },
  };

  const roll = dice(SEED);
  await up(box, '--all');
  startClient();
  await carries();
  for (let count = 0, deck = []; count < EVENTS; count++) {
    if (deck.length === 0) deck = Object.keys(events);
    const [name] = deck.splice(roll(deck.length), 1);
    await delay(roll(100));
    await events[name]();
    await carries();
    await says(['up']);
    expect([count, name, leaks(), client.stdout.match(/.*WRONG.*/)?.[0]]).toEqual([
      count,
      name,
      0,
      undefined,
    ]);
  }
  await stopClient();
  expect(results).not.toContain('WRONG');
  if (UNTRUE_MILLISECONDS)
    console.log(
      `${results.match(/ ok /g).length} whole, ${results.match(/ reset /g).length} reset; untrue for at most ${longest} ms`,
    );
});
