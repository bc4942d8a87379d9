import type { Command, Option } from 'commander';
import { UsageError } from '../../base/errors';
import { SshConfig } from '../../ssh/config/load';
import { environmentFor } from '../../ssh/environment';
import { savedSsh3Hosts } from '../../ssh/ssh3-hosts';
import { currentPreferences } from '../../storage/preferences';
import { TunnelsFile } from '../../tunnels/file';
import type { RouteFlags } from '../support/flags';
import { print } from '../support/output';

// Each script calls `sshdeck __complete`, and never evaluates its output as code.
const SCRIPTS = new Map([
  [
    'bash',
    // bash splits a word at each : and @, and replaces only the last part, which is $2. So the script rejoins
    // the parts, and strips the earlier ones from each completion. It ignores errors from compopt, which a
    // Mac's bash 3.2 lacks.
    `_sshdeck() {
  local word whole rest=\${COMP_LINE:0:COMP_POINT} words=()
  for word in "\${COMP_WORDS[@]:0:COMP_CWORD+1}"; do
    if [[ -n $word && \${#words[@]} -gt 0 && $rest == "$word"* ]]; then words[\${#words[@]}-1]+=$word; else words+=("$word"); fi
    rest=\${rest#*"$word"}
  done
  whole=\${words[\${#words[@]}-1]}
  local before=\${whole%"$2"}
  IFS= read "words[\${#words[@]}-1]" <<<"$whole"
  COMPREPLY=()
  while IFS= read -r word; do COMPREPLY+=("$(printf %q "\${word#"$before"}")"); done < <(sshdeck __complete -- "\${words[@]:1}" 2>/dev/null)
  if [[ \${whole%%/*} == *:* ]]; then
    compopt +o default 2>/dev/null || [[ -n $COMPREPLY ]] || COMPREPLY=("$2")
    if [[ \${COMPREPLY[0]} == */ ]]; then compopt -o nospace 2>/dev/null; fi
  elif [[ \${COMPREPLY[0]} == *: ]]; then
    compopt -o nospace 2>/dev/null
    while IFS= read -r word; do COMPREPLY+=("$word"); compopt -o filenames 2>/dev/null; done < <(compgen -f -- "$2")
  fi
  # bash takes the status of a missing compopt to mean that there is no completion.
  return 0
}
complete -o default -F _sshdeck sshdeck`,
  ],
  [
    'zsh',
    `#compdef sshdeck
_sshdeck() {
  local -a found=(\${(f)"$(sshdeck __complete -- "\${(@Q)words[2,CURRENT]}" 2>/dev/null)"})
  compadd -- \${found:#*[:/]}
  compadd -S '' -- \${(M)found:#*[:/]}
  if [[ \${words[CURRENT]%%/*} == *:* ]]; then return 0; fi
  if (( $#found == 0 )) || [[ $found[1] == *: ]]; then _files; fi
}
if [[ $funcstack[1] == _sshdeck ]]; then _sshdeck "$@"; else compdef _sshdeck sshdeck; fi`,
  ],
  [
    'fish',
    `function __sshdeck_complete
  set -l word (commandline -ct)
  set -l plain (string unescape -- "$word")
  set -l found (sshdeck __complete -- (commandline -opc)[2..] "$plain" 2>/dev/null)
  string join \\n -- $found
  if string match -qr -- '^[^/]*:' "$word"; return; end
  if test (count $found) = 0; or string match -q -- '*:' $found[1]; __fish_complete_path "$word"; end
end
complete -c sshdeck -f -a '(__sshdeck_complete)'`,
  ],
  [
    'powershell',
    // The words are passed in a variable, since Windows PowerShell drops an empty argument, and npm's
    // sshdeck.cmd lets cmd parse the arguments.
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

const takesPaths = (name: string | undefined): boolean => /^(paths|source|target)$/.test(name ?? '');

/** The possible values of an argument or flag, chosen by its name in the usage text. */
function valuesOf(name: string | undefined): string[] {
  if (name === 'host' || name === 'hosts' || name === 'destination') return hosts();
  if (takesPaths(name)) return hosts().map((host) => `${host}:`);
  if (name === 'names') return tunnels('name');
  return name === 'shell' ? [...SCRIPTS.keys()] : [];
}

function valuesOfFlag({ argChoices, long, flags }: Option): string[] {
  if (long === '--group') return tunnels('group');
  const name = flags.match(/<(\w+)>/)?.[1];
  return argChoices ?? (takesPaths(name) ? [] : valuesOf(name));
}

/** Picks, from the flags typed so far, those that affect how a host is reached. */
function routeOf(given: [Option, string][]): RouteFlags {
  const all = (name: string): string[] =>
    given.flatMap(([option, value]) => (option.attributeName() === name ? value : []));
  return { F: all('F').at(-1), J: all('J').at(-1), port: all('port').at(-1), o: all('o'), i: all('i') };
}

async function candidates(program: Command, before: string[], current: string): Promise<string[]> {
  let command = program;
  let position = 0;
  const given: [Option, string][] = [];
  for (let word = before.shift(); word !== undefined; word = before.shift()) {
    const option = command.options.find(({ short, long }) => word === short || word === long);
    const subcommand = position === 0 && command.commands.find((each) => each.name() === word);
    if (option?.required) {
      const value = before.shift();
      if (value === undefined) return valuesOfFlag(option);
      given.push([option, value]);
    }
    const [, name, joined] = word.match(/^(--[\w-]+(?==)|-\w)=?(.+)/) ?? [];
    const withValue = command.options.find(
      ({ short, long }) => name !== undefined && (name === short || name === long),
    );
    if (withValue?.required && joined) given.push([withValue, joined]);
    if (subcommand) command = subcommand;
    else if (!word.startsWith('-')) position++;
  }
  const help = command.createHelp();
  if (current.startsWith('-'))
    return help.visibleOptions(command).flatMap(({ long, short }) => long ?? short ?? []);
  const { registeredArguments: expected } = command;
  const argument = expected[position] ?? (expected.at(-1)?.variadic ? expected.at(-1) : undefined);
  if (takesPaths(argument?.name()) && /^[^/]+:/.test(current)) {
    const { completeOnHost } = await import('../support/remote-completion');
    // Completion has nowhere to show an error, so a failure just offers nothing.
    return completeOnHost(current, routeOf(given)).catch(() => []);
  }
  return [
    ...(position === 0 ? help.visibleCommands(command).map((each) => each.name()) : []),
    ...valuesOf(argument?.name()),
  ];
}

/** Prints the completions of the last word. */
export async function complete(program: Command, args: string[]): Promise<number> {
  const words: string[] = args.length > 0 ? args : JSON.parse(process.env.SSHDECK_WORDS ?? '[]');
  const current = words.pop() ?? '';
  print([...new Set(await candidates(program, words, current))].filter((word) => word.startsWith(current)));
  return 0;
}
