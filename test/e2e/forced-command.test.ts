// A server that starts something of its own in place of every command gets only what the user has asked for.
import { rmSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { BINDINGS } from '../../src/ui/keys/bindings';
import {
  freePort,
  isAlive,
  openDeck,
  SFTP_SERVER,
  sandbox,
  startSshd,
  Terminal,
  TRANSPORTS,
  until,
  withHost,
  withRelayedHost,
} from '../support';
import { openShell, PREFIX } from './support';

/** Each start leaves a file with all that was written to it. */
async function withForced(script) {
  const box = sandbox();
  const starts = box.folder('starts');
  const program = box.write(
    'forced',
    `#!/bin/sh\ninput=${starts}/$(date +%s%N)\n: >$input\n${script}\n`,
    0o755,
  );
  (await startSshd(box, { config: [`ForceCommand ${program}`] })).addHost('web');
  return { box, inputs: () => box.list(starts).map((name) => box.read(`${starts}/${name}`)) };
}

const MENU = 'echo "r) restart"; exec cat >$input';

async function quit(deck) {
  const { pid } = deck;
  deck.press(PREFIX, 'q');
  await until(() => deck.shows('Quit?') || !isAlive(pid));
  await until(() => !isAlive(pid) || deck.press('y'));
}

test('ssh starts a menu once, and writes to it what was typed', async () => {
  const { box, inputs } = await withForced(MENU);
  const terminal = new Terminal(box);
  terminal.enter('ssh web');
  await terminal.sees('r) restart');
  terminal.enter('typed');
  await expect.poll(inputs).toEqual(['typed\n']);
});

describe.each(TRANSPORTS)('on %s', (transport) => {
  test.for([[[]], [['--persist']]])(
    'so does the deck with %j, and quitting starts nothing',
    async ([flags]) => {
      const { box, inputs } = await withForced(MENU);
      for (const run of [1, 2]) {
        const deck = await openDeck(box, [...flags, '--transport', transport, 'web']);
        await deck.sees('r) restart');
        deck.enter('typed');
        await until(() => inputs().at(-1));
        await quit(deck);
        expect(inputs()).toEqual(Array(run).fill('typed\n'));
      }
    },
  );

  test('a job that ends by itself runs once under --persist, and the host is remembered', async () => {
    const { box, inputs } = await withForced('echo "deployed ${SSH_ORIGINAL_COMMAND:+for a command}."');
    for (const [index, text] of ['deployed for a command.', 'deployed .'].entries()) {
      const deck = await openDeck(box, ['--persist', '--transport', transport, 'web']);
      await deck.sees(text);
      await deck.sees('exited with status 0');
      expect(inputs()).toHaveLength(index + 1);
    }
  });
});

test('a silent job that takes the place of SFTP runs once, and a menu gets only the greeting', async () => {
  const job = await withForced('exit 0');
  expect((await job.box.sshdeck('get', 'web:file')).stderr).toContain('the server ran something else');
  expect(job.inputs()).toHaveLength(1);

  const menu = await withForced(
    'dd bs=4096 count=1 of=$input 2>/dev/null; echo "r) restart"; exec cat >>$input',
  );
  expect((await menu.box.run('sftp', ['-b', '-', 'web'])).status).not.toBe(0);
  expect((await menu.box.sshdeck('get', 'web:file')).status).toBe(1);
  const [ofSftp, ours] = menu.inputs();
  expect([menu.inputs().length, ours]).toEqual([2, ofSftp]);
});

test.for([
  ['ports', 'web'],
  ['key', 'copy', 'web'],
  ['get', '--sudo', 'web:file'],
  ['tunnel', 'up', 'udp'],
])('"%s" writes nothing to a forced command, and says what it printed', async (args) => {
  const { box, inputs } = await withForced('echo "no commands here"; timeout 0.5 cat >$input');
  await box.sshdeck(
    'tunnel',
    'add',
    'udp',
    'web',
    '--mode',
    'udp',
    '--local',
    `${await freePort()}`,
    '--remote',
    '53',
  );
  expect(await box.sshdeck(...args)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('web runs no commands ("no commands here")'),
  });
  expect(inputs()).toEqual(['']);
});

test('a login script that prints and then takes its time still leads to a persistent shell', async () => {
  const { box } = await withHost();
  box.write(
    'remote/.bashrc',
    'test -e ~/seen || { touch ~/seen; echo Welcome; until test -e ~/go; do sleep 0.1; done; }\n',
  );
  box.write('remote/.bash_profile', "PS1='far$ '\n");
  const deck = await openDeck(box, ['--persist', 'web']);
  await deck.sees('Welcome');
  box.write('remote/go', '');
  await deck.sees('far$');
  expect(box.list('remote-tmp')).toHaveLength(1);
});

test.for(TRANSPORTS)('on %s, a gate that asks and then runs the command asks once', async (transport) => {
  const { box, inputs } = await withForced(
    'echo "Reason?"; read -r why; echo "$why" >$input; exec sh -c "${SSH_ORIGINAL_COMMAND:-bash -l}"',
  );
  box.write('remote/.bash_profile', "PS1='far$ '\n");
  const deck = await openDeck(box, ['--persist', '--transport', transport, 'web']);
  await deck.sees('Reason?');
  deck.enter('repairs');
  deck.enter('echo typed-$((1 + 1))');
  await deck.sees('typed-2');
  expect([inputs(), deck.shows('sshdeck: starting')]).toEqual([['repairs\n'], false]);
});

const CLOSED_FOR_A_WHILE = 'test -e ~/closed && { echo "Down for maintenance"; exit 1; }\n';

test('a login script that fails for a while keeps nobody from a persistent shell afterwards', async () => {
  const { box, relay } = await withRelayedHost();
  box.write('remote/.bashrc', CLOSED_FOR_A_WHILE);
  const first = await openShell(box, ['--persist']);
  first.enter('mark=kept; echo "$mark-1"');
  await first.sees('kept-1');
  box.write('remote/closed', '');
  relay.cut();
  await first.sees('Down for maintenance');
  rmSync(box.path('remote/closed'));
  first.press('Enter');
  await until(() => first.shows('persistent') && !first.shows('enter reconnect'));
  await quit(first);

  box.write('remote/closed', '');
  const second = await openDeck(box, ['--persist', 'web']);
  await second.sees('exited with status 1');
  await quit(second);
  rmSync(box.path('remote/closed'));
  await (await openDeck(box, ['--persist', 'web'])).sees('kept-1');
});

test('a UDP tunnel does not start a forced command again and again', async () => {
  const { box, relay } = await withRelayedHost();
  box.write('remote/.bashrc', CLOSED_FOR_A_WHILE);
  const ends = ['--local', `${await freePort()}`, '--remote', `${await freePort()}`];
  await box.sshdeck('tunnel', 'add', 'udp', 'web', '--mode', 'udp', ...ends);
  expect((await box.sshdeck('tunnel', 'up', 'udp')).status).toBe(0);
  box.write('remote/closed', '');
  relay.cut();
  await until(async () => /failed.*Down for maintenance/.test((await box.sshdeck('tunnel', 'list')).stdout));
});

/** The sessions that an action opens at a menu, and why the user would accept each. Every other action opens none. */
const SESSIONS = {
  'shell.new': ["a look for the shell's folder, which shows that commands are ignored", 'the new shell'],
  'shell.split-right': ['the new shell'],
  'shell.split-down': ['the new shell'],
  'shell.files': ['SFTP'],
  'hosts.shell': ['the new shell'],
  'hosts.files': ['SFTP'],
};
/**
 * These leave the deck, or type the prefix itself. The last has a test of its own, since it opens its session only
 * once an earlier command has been given up on.
 */
const LEFT_OUT = ['deck.quit', 'deck.suspend', 'hosts.demo', 'shell.prefix', 'hosts.waiting'];
const TABS = { shell: '2', hosts: '1', files: '3', tunnels: '4', capsule: '5', deck: '1' };
const tmuxName = (key) => key.replace('ctrl+', 'C-').replace('shift+tab', 'BTab');
/** In a form that cannot be taken for Alt with the next key. */
const ESCAPE = '\x1b[27u';
const SFTP_GREETING = '\0\0\0\x05\x01\0\0\0\x03';

test('every action of the deck opens only the sessions that it is for, and writes nothing to a menu', {
  timeout: 300_000,
}, async () => {
  const { box, inputs } = await withForced(`stty raw 2>/dev/null; ${MENU}`);
  const deck = await openDeck(box, ['web'], { columns: 160, rows: 50, env: { EDITOR: 'true' } });
  await deck.sees('r) restart');
  const backOut = () => deck.type(ESCAPE.repeat(3));
  let expected = 1;
  for (const [scope, tab] of Object.entries(TABS)) {
    for (const [action, [[key]]] of Object.entries(BINDINGS[scope])) {
      const name = `${scope}.${action}`;
      if (!key || LEFT_OUT.includes(name)) continue;
      // Outside a shell, the prefix does nothing.
      deck.press(PREFIX, tab, ...(scope === 'shell' ? [PREFIX] : []), tmuxName(key));
      expected += SESSIONS[name]?.length ?? 0;
      await until(
        () => inputs().length >= expected,
        () => `${name} to open its sessions:\n${deck.screen}`,
      );
      // A question that has to count files first may come up after the Escape, and take the key for the help.
      await until(async () => {
        backOut();
        deck.press(PREFIX, '?');
        await deck.sees(/Everywhere|╭ Delete/);
        return deck.shows('Everywhere');
      });
      backOut();
      await deck.stopsSeeing('Everywhere');
      expect(inputs().length, name).toBe(expected);
    }
  }
  deck.press(PREFIX, '2');
  await quit(deck);
  const written = inputs().map((input) => input.replaceAll(ESCAPE, '').replace(SFTP_GREETING, ''));
  expect(written).toEqual(Array(expected).fill(''));
});

test('listing the waiting shells opens one session, and writes nothing to a menu', async () => {
  const { box, inputs } = await withForced(MENU);
  const deck = await openDeck(box);
  deck.press('w');
  await until(() => inputs().length > 0);
  deck.type(ESCAPE);
  await quit(deck);
  expect(inputs()).toEqual(['']);
});

test('a file is replaced on an account whose forced command is the silent sftp-server', async () => {
  const { box } = await withHost({ config: [`ForceCommand ${SFTP_SERVER}`] });
  box.write('remote/file', 'old');
  for (const text of ['first', 'second']) {
    box.write('home/file', text);
    expect([(await box.sshdeck('put', 'file', 'web:')).status, box.read('remote/file')]).toEqual([0, text]);
  }
});
