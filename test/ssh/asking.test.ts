// What is typed for a question goes to that question alone, as with ssh.
import { describe, expect, test } from 'vitest';
import { openDeck, PASSWORD, SSHDECK, Terminal, until, withRelayedHost } from '../support';
import { KNOWN, WAYS } from './beside-ssh';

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
    await terminal.sees(way === 'ssh' ? "Please type 'yes'" : "That is not this key's fingerprint");
    expect(box.exists(KNOWN)).toBe(false);
  });

  test('a question is asked again after Ctrl-Z and fg, also under a parent such as npx', async () => {
    const { box, terminal } = await setUp();
    terminal.enter(`sh ${box.write('parent', `${command}\necho done\n`)}`);
    await terminal.sees('password:');
    terminal.press('wrong', 'C-z');
    await terminal.sees(/Stopped.*\nlocal\$\s*$/);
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
