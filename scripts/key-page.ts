import { SCOPE_TITLES } from '../src/ui/keys/bindings';
import { Keymap } from '../src/ui/keys/keymap';

const INTRO = `# Keys

<!-- Made by \`npm run docs\` from src/ui/keys/bindings.ts. -->

In the deck, \`?\` lists the keys that work where you are, and \`:\` searches every action. In a live shell each
key goes to the remote side, so press the prefix first; that also goes for the keys under Everywhere.

To remap a key, name its action in \`config.toml\`. If another action already has that key, sshdeck reports the clash and ignores your change.
An upgrade never undoes your change: if it adds an action whose key you already use, you keep the key.

\`\`\`toml
[keys.shell]
prefix = "ctrl+b"

[keys.files]
copy = ["y", "f5"]
\`\`\`

Dialogs take \`enter\`, \`esc\`, \`tab\` and the arrows. Text fields also take \`ctrl+a\`, \`ctrl+e\`, \`ctrl+u\`, \`ctrl+k\` and \`ctrl+w\`.
The mouse picks tabs, rows and links, opens with a second click, scrolls, and selects text in a shell.
`;

export function keyPage() {
  const keymap = new Keymap();
  const spell = (key) => `\`${key.replace('|', '\\|')}\``;
  const sections = Object.entries(SCOPE_TITLES).map(([scope, title]) => {
    const rows = keymap
      .inScope(scope)
      .map(({ keys, label, action }) => `| ${keys.map(spell).join(' ')} | ${label} | \`${action}\` |\n`);
    return `\n## ${title}\n\n| Keys | | Under \`[keys.${scope}]\` |\n|---|---|---|\n${rows.join('')}`;
  });
  return INTRO + sections.join('');
}
