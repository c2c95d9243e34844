// Each script walks the words typed so far to find their menu. None runs `tahoe`.

import { flagsWithValues, type Menu } from "./menus.ts";

export const SCRIPTS: ReadonlyMap<string, (menus: readonly Menu[]) => string> = new Map([
  ["bash", bash],
  ["zsh", zsh],
  ["fish", fish],
]);

function bash(menus: readonly Menu[]): string {
  const cases = menus.map((menu) => {
    const list = (words: string[]) => quote(words.join(" "));
    return `    ${quote(menu.path)}) commands=${list(Object.keys(menu.commands))}
      flags=${list(Object.keys(menu.flags).map((name) => `--${name}`))}
      valued=${list(flagsWithValues(menu))} ;;`;
  });
  return `_tahoe_menu() {
  case $1 in
${cases.join("\n")}
  esac
}

_tahoe() {
  local menu=tahoe commands flags valued word is_value= i
  _tahoe_menu "$menu"
  for ((i = 1; i < COMP_CWORD; i++)); do
    word=\${COMP_WORDS[i]}
    # Bash makes three words of --flag=value.
    if [[ $word == = ]]; then is_value=1
    elif [[ $is_value ]]; then is_value=
    elif [[ $word && " $valued " == *" $word "* ]]; then is_value=1
    elif [[ $word && " $commands " == *" $word "* ]]; then menu="$menu $word"; _tahoe_menu "$menu"
    fi
  done
  word=\${COMP_WORDS[COMP_CWORD]}
  COMPREPLY=()
  [[ $is_value ]] && return
  [[ $word == -* ]] && commands=$flags
  COMPREPLY=($(compgen -W "$commands" -- "$word"))
}

complete -o default -F _tahoe tahoe`;
}

function zsh(menus: readonly Menu[]): string {
  const cases = menus.map((menu) => {
    const list = (words: string[]) => `(${words.map(quote).join(" ")})`;
    const choices = Object.entries(menu.commands).map(([name, one]) => `${name}:${one.summary}`);
    const flags = Object.entries(menu.flags).map(([name, flag]) => `--${name}:${flag.help}`);
    return `    ${quote(menu.path)}) choices=${list(choices)}
      flags=${list(flags)}
      valued=${list(flagsWithValues(menu))} ;;`;
  });
  return `_tahoe_menu() {
  case $1 in
${cases.join("\n")}
  esac
}

_tahoe() {
  local menu=tahoe word is_value=
  local -a choices flags valued
  _tahoe_menu "$menu"
  for word in "\${(@)words[2,CURRENT-1]}"; do
    if [[ -n $is_value ]]; then is_value=
    elif (( \${valued[(Ie)$word]} )); then is_value=1
    elif (( \${\${(@)choices%%:*}[(Ie)$word]} )); then menu="$menu $word"; _tahoe_menu "$menu"
    fi
  done
  if [[ -n $is_value ]] || compset -P 1 '--*='; then _files
  elif [[ $PREFIX == -* ]]; then _describe option flags
  elif (( $#choices )); then _describe command choices
  else _files
  fi
}

compdef _tahoe tahoe`;
}

function fish(menus: readonly Menu[]): string {
  const paths = menus.map((menu) => fishQuote(menu.path));
  const valued = menus.flatMap((menu) =>
    flagsWithValues(menu).map((flag) => fishQuote(`${menu.path} ${flag}`))
  );
  const rules = menus.flatMap(({ path, commands, flags }) => {
    const rule = `complete -c tahoe -n ${fishQuote(`__tahoe_at "${path}"`)}`;
    return [
      ...Object.entries(commands).map(([name, { summary }]) =>
        `${rule} -f -a ${name} -d ${fishQuote(summary)}`
      ),
      ...Object.entries(flags).map(([name, { short, value, help }]) =>
        `${rule} -l ${name}${short ? ` -s ${short}` : ""}${value ? " -r -F" : ""}` +
        ` -d ${fishQuote(help)}`
      ),
    ];
  });
  return `set -g __tahoe_menus ${paths.join(" ")}
set -g __tahoe_valued ${valued.join(" ")}

function __tahoe_at
  set -l menu tahoe
  set -l is_value false
  for word in (commandline -opc)[2..]
    if test $is_value = true
      set is_value false
    else if contains -- "$menu $word" $__tahoe_valued
      set is_value true
    else if contains -- "$menu $word" $__tahoe_menus
      set menu "$menu $word"
    end
  end
  test "$menu" = "$argv[1]"
end

complete -c tahoe -e
${rules.join("\n")}`;
}

function quote(text: string): string {
  return `'${text.replaceAll("'", "'\\''")}'`;
}

function fishQuote(text: string): string {
  return `'${text.replace(/['\\]/g, "\\$&")}'`;
}
