// What is typed for a question goes to that question alone, as with ssh.
import { describe, expect, test } from 'vitest';
import {
  openDeck,
  PASSWORD,
  SSHDECK,
  startSshd,
  Terminal,
  TRANSPORTS,
  until,
  withHost,
  withRelayedHost,
} from '../support';
import { ID, KNOWN, WAYS } from './beside-ssh';

describe.each(WAYS)('on %s', (way) => {
  const program = way === 'ssh' ? 'ssh' : `${process.execPath} ${SSHDECK} exec --transport ${way}`;
  const command = `${program} web 'echo in$?'`;

  async function setUp(hostOptions = {}) {
    const parts = await withRelayedHost(
      { config: ['PasswordAuthentication yes'] },
      { withKey: false, ...hostOptions },
    );
    const terminal = new Terminal(parts.box);
    await terminal.sees('local$');
    return { ...parts, terminal };
  }

  test('a password that is typed after the server has hung up does not reach the local shell', async () => {
    const { box, relay, terminal } = await setUp();
    terminal.enter(`${command}; echo status $?`);
    await terminal.sees('password:');
    relay.cut();
    // Whatever ends by the cut has ended by the time that another login is over.
    await box.sshdeck('exec', 'web', 'true');
    terminal.enter(PASSWORD);
    await terminal.sees(/status 255\nlocal\$\s*$/);
    expect(terminal.screen).not.toContain(PASSWORD);
  });

  test.for([
    ['a password', true, 'password:'],
    ['a new host key', false, '(yes/no'],
  ])('what was typed before the question on %s is no answer', async ([, known, question]) => {
    const { box, sshd, relay, terminal } = await setUp({ known });
    relay.hold();
    terminal.enter(command);
    await until(() => relay.accepted === 1);
    terminal.enter('yes');
    terminal.type('half a line');
    await terminal.sees('half a line');
    relay.release();
    await terminal.sees(question);
    expect(box.exists(KNOWN)).toBe(known);
    if (!known) terminal.enter('yes');
    await terminal.sees('password:');
    terminal.enter(PASSWORD);
    await terminal.sees('in0');
    expect(sshd.log).not.toContain('Failed password');
  });

  test('a wrong fingerprint is called wrong', async () => {
    const { box, terminal } = await setUp({ known: false });
    terminal.enter(command);
    await terminal.sees('[fingerprint]');
    terminal.enter(box.tool('ssh-keygen', '-lf', box.key('other')).split(' ')[1]);
    await terminal.sees(way === 'ssh' ? "Please type 'yes'" : 'That is not the fingerprint above');
    expect(box.exists(KNOWN)).toBe(false);
  });

  test('a question is asked again after Ctrl-Z and fg, also under a parent such as npx', async () => {
    const { box, terminal } = await setUp();
    terminal.enter(`sh ${box.write('parent', `${command}\necho done\n`)}`);
    await terminal.sees('password:');
    terminal.press('wrong', 'C-z');
    // ssh ends its own line as it stops, which may be after the shell has seen its parent stop.
    await terminal.sees(way === 'ssh' ? /Stopped.*\n+local\$\s*$/ : /Stopped.*\nlocal\$\s*$/);
    terminal.enter('clear; fg');
    await terminal.stopsSeeing('Stopped');
    await terminal.sees('password:');
    terminal.enter(PASSWORD);
    await terminal.sees('in0\ndone');
    expect(terminal.screen).not.toContain(PASSWORD);
  });
});

test("the deck's question stays until it is answered, after the server has hung up", async () => {
  const { box, relay } = await withRelayedHost(
    { config: ['PasswordAuthentication yes'] },
    { withKey: false },
  );
  const deck = await openDeck(box, ['web']);
  await deck.sees('password:');
  relay.cut();
  await box.sshdeck('exec', 'web', 'true');
  expect(deck.screen).toContain('password:');
  deck.enter(PASSWORD);
  await deck.sees('hung up');
});

test('no further question flashes by once the server has hung up', async () => {
  const { box, relay } = await withRelayedHost();
  box.tool('ssh-keygen', '-p', '-N', PASSWORD, '-f', box.path(ID));
  const terminal = await new Terminal(box).sshdeck('exec', 'web', 'true');
  await terminal.sees('Enter passphrase');
  relay.cut();
  await box.sshdeck('exec', 'web', 'true');
  terminal.enter('wrong');
  await terminal.sees('hung up\nstatus 255');
  expect(terminal.screen.match(/Enter passphrase/g)).toHaveLength(1);
});

test.for(TRANSPORTS)(
  'on %s, a hang-up behind a jump host ends the login at the answer',
  async (transport) => {
    const config = ['PasswordAuthentication yes'];
    const { box, relay } = await withRelayedHost(
      { config },
      { withKey: false, options: ['ProxyJump gate', 'PubkeyAuthentication no'] },
    );
    (await startSshd(box)).addHost('gate');
    const terminal = await new Terminal(box).sshdeck('exec', '--transport', transport, 'web', 'true');
    await terminal.sees('password:');
    for (const { near } of relay.links) near.end();
    await box.sshdeck('exec', 'gate', 'true');
    terminal.enter(PASSWORD);
    expect(await terminal.sees('status 255')).toBe(true);
  },
);

test('Ctrl-C at the question of one host stops the command for all', async () => {
  const { box } = await withHost({ config: ['PasswordAuthentication yes'] }, { withKey: false });
  const other = await startSshd(box, { config: ['PasswordAuthentication yes'] });
  other.addHost('web2', { withKey: false });
  const terminal = await new Terminal(box).sshdeck('exec', '--hosts', 'web*', '--fanout', '1', 'true');
  await terminal.sees('password:');
  // The second host has been given a turn, and its question is next.
  await until(() => other.log.includes('Connection from'));
  await box.sshdeck('exec', 'web2', 'true');
  terminal.press('C-c');
  await terminal.sees('status 130');
  expect(terminal.screen.match(/password:/g)).toHaveLength(1);
});

test("in the deck, what was typed before a login's question never reaches the shell", async () => {
  const { box, relay } = await withRelayedHost(
    { config: ['PasswordAuthentication yes'] },
    { withKey: false },
  );
  relay.hold();
  const deck = await openDeck(box, ['web']);
  await deck.sees('connecting…');
  deck.enter('touch early');
  // The deck has read those keys once it has acted on later ones.
  deck.press('C-]', '1');
  await deck.stopsSeeing('connecting…');
  deck.press('2');
  relay.release();
  await deck.sees('password:');
  deck.enter(PASSWORD);
  await deck.sees('● web');
  deck.enter('touch late');
  await until(() => box.exists('remote/late'));
  expect(box.exists('remote/early')).toBe(false);
});
