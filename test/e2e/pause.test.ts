import { setTimeout as delay } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { openDeck, Terminal, TRANSPORTS, until, withRelayedHost } from '../support';

// It waits out the real keep-alives, which take a minute.
test("a shell outlives a long pause, as ssh's does, and is marked as silent meanwhile", {
  timeout: 180_000,
}, async () => {
  const { box, sshd, relay } = await withRelayedHost();
  box.write('remote/.profile', "PS1='far> '\n");
  const control = new Terminal(box);
  control.enter('ssh web');
  const decks = await Promise.all(
    TRANSPORTS.map((transport) => openDeck(box, ['--transport', transport, 'web'])),
  );
  const eachShows = async (number) => {
    for (const terminal of [control, ...decks]) {
      terminal.enter(`echo is $((${number})) here`);
      await terminal.sees(`is ${number} here`);
    }
  };
  for (const terminal of [control, ...decks]) await terminal.sees('far>');
  await eachShows(1);

  relay.hold();
  const marked = 'silent: the server is not answering';
  // Each look starts a tmux, so there are few of them.
  const isMarked = () => delay(1000).then(() => decks.every((deck) => deck.shows(marked)));
  await until(isMarked, () => decks.map(({ screen }) => screen).join('\n'), 120_000);
  relay.release();
  for (const deck of decks) await deck.stopsSeeing(marked);
  await eachShows(2);
  expect(sshd.logins).toBe(3);
});
