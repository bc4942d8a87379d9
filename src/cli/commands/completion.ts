import type { Command } from 'commander';
import { UsageError } from '../../base/errors';
import { SshConfig } from '../../ssh/config/load';
import { environmentFor } from '../../ssh/environment';
import { savedSsh3Hosts } from '../../ssh/ssh3-hosts';
import { currentPreferences } from '../../storage/preferences';
import { TunnelsFile } from '../../tunnels/file';
import { print } from '../support/output';

// Each script asks sshdeck itself, and only ever handles the answer as text.
const SCRIPTS = new Map([
  [
    'bash',
    `_sshdeck() {
  local word
  COMPREPLY=()
  while IFS= read -r word; do COMPREPLY+=("$(printf %q "$word")"); done < <(sshdeck __complete -- "\${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null)
  if [[ \${COMPREPLY[0]} == *: ]]; then
    # A Mac's bash 3.2 has no compopt.
    compopt -o nospace 2>/dev/null
    while IFS= read -r word; do COMPREPLY+=("$word"); compopt -o filenames 2>/dev/null; done < <(compgen -f -- "$2")
  fi
}
complete -o default -F _sshdeck sshdeck`,
  ],
  [
    'zsh',
    `#compdef sshdeck
_sshdeck() {
  local -a found=(\${(f)"$(sshdeck __complete -- "\${(@)words[2,CURRENT]}" 2>/dev/null)"})
  compadd -- \${found:#*:}
  compadd -S '' -- \${(M)found:#*:}
  if (( $#found == 0 )) || [[ $found[1] == *: ]]; then _files; fi
}
if [[ $funcstack[1] == _sshdeck ]]; then _sshdeck "$@"; else compdef _sshdeck sshdeck; fi`,
  ],
  [
    'fish',
    `function __sshdeck_complete
  set -l word (commandline -ct)
  set -l found (sshdeck __complete -- (commandline -opc)[2..] "$word" 2>/dev/null)
  string join \\n -- $found
  if test (count $found) = 0; or string match -q -- '*:' $found[1]; __fish_complete_path "$word"; end
end
complete -c sshdeck -f -a '(__sshdeck_complete)'`,
  ],
  [
    'powershell',
    // Windows PowerShell drops an empty argument, and npm's sshdeck.cmd has cmd read them. So the words go by a variable.
    `Register-ArgumentCompleter -Native -CommandName sshdeck -ScriptBlock {
  param($word, $command, $cursor)
  $before = $command.CommandElements | Select-Object -Skip 1 | Where-Object { $_.Extent.EndOffset -lt $cursor }
  $env:SSHDECK_WORDS = ConvertTo-Json -Compress (@($before | ForEach-Object { $_.Extent.Text }) + "$word")
  $found = sshdeck __complete 2>$null
  $env:SSHDECK_WORDS = $null
  $found | ForEach-Object {
    $escaped = [Management.Automation.Language.CodeGeneration]::EscapeSingleQuotedStringContent($_)
    if ($_ -match '^[\\w.:/=+-]+$') { $_ } else { "'$escaped'" }
  }
}`,
  ],
]);

export function completion(shell: string): number {
  const script = SCRIPTS.get(shell);
  if (!script) throw new UsageError(`"${shell}" is not one of ${[...SCRIPTS.keys()].join(', ')}`);
  process.stdout.write(`${script}\n`);
  return 0;
}

const environment = environmentFor(process.env);
const hosts = (): string[] => [
  ...new SshConfig(environment).hosts.keys(),
  ...savedSsh3Hosts(currentPreferences(environment.paths)),
];
const tunnels = (field: 'name' | 'group'): string[] =>
  new TunnelsFile(environment).tunnels.flatMap((tunnel) => tunnel[field] ?? []);

/** What an argument or a flag's value can be, going by its name in the usage. */
function valuesOf(name: string | undefined): string[] {
  if (name === 'host' || name === 'hosts' || name === 'destination') return hosts();
  if (name === 'paths' || name === 'source' || name === 'target') return hosts().map((host) => `${host}:`);
  return name === 'names' ? tunnels('name') : name === 'shell' ? [...SCRIPTS.keys()] : [];
}

function candidates(program: Command, before: string[], current: string): string[] {
  let command = program;
  let position = 0;
  for (let word = before.shift(); word !== undefined; word = before.shift()) {
    const option = command.options.find(({ short, long }) => word === short || word === long);
    const subcommand = position === 0 && command.commands.find((each) => each.name() === word);
    if (option?.required && before.shift() === undefined) {
      return (
        option.argChoices ??
        (option.long === '--group' ? tunnels('group') : valuesOf(option.flags.match(/<(\w+)>/)?.[1]))
      );
    }
    if (subcommand) command = subcommand;
    else if (!word.startsWith('-')) position++;
  }
  const help = command.createHelp();
  if (current.startsWith('-'))
    return help.visibleOptions(command).flatMap(({ long, short }) => long ?? short ?? []);
  const { registeredArguments: expected } = command;
  const argument = expected[position] ?? (expected.at(-1)?.variadic ? expected.at(-1) : undefined);
  return [
    ...(position === 0 ? help.visibleCommands(command).map((each) => each.name()) : []),
    ...valuesOf(argument?.name()),
  ];
}

/** Prints what the last of the words could become. */
export function complete(program: Command, args: string[]): number {
  const words: string[] = args.length > 0 ? args : JSON.parse(process.env.SSHDECK_WORDS ?? '[]');
  const current = words.pop() ?? '';
  print([...new Set(candidates(program, words, current))].filter((word) => word.startsWith(current)));
  return 0;
}
