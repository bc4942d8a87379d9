// The folder that a dropped file goes to is the one that the user is in, and is shown first.
import { describe, expect, test } from 'vitest';
import { until, withHost } from '../support';
import { openShell, PREFIX } from './support';

describe.each([[[]], [['--persist']]])('with %j', (args) => {
  test.each([
    ["the user's own tmux", 'tmux'],
    ['a shell that does not report it, started from one that does', 'sh'],
  ])('a file goes to the folder of %s', async (_, program) => {
    const { box } = await withHost();
    box.folder('remote/inbox');
    const deck = await openShell(box, args, { columns: 120 });
    deck.enter(String.raw`printf '\033]7;file://host%s\aso''on\n' "$HOME"`);
    await deck.sees(/^soon/m);
    deck.enter(program);
    deck.enter('cd inbox; echo "in-$((1 + 1))"');
    await deck.sees('in-2');
    deck.paste(box.write('home/report', 'new'));
    await deck.sees(`upload to web:${box.path('remote/inbox')}`);
    deck.press(PREFIX, 'u');
    await until(() => box.exists('remote/inbox/report'));
    expect(box.exists('remote/report')).toBe(false);
  });
});
