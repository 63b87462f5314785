# shellcheck shell=bash
# Completes the commands and options of Translucent's programs, from their own --help.
_translucent() {
  local program=${COMP_WORDS[0]} word=${COMP_WORDS[COMP_CWORD]} choices=
  local -a help=("$program")
  if [[ $program == *translucent || $program == *translucent-testbed ]]; then
    if ((COMP_CWORD == 1)); then choices=$("$program" --help | sed -n 's/^  \([a-z][a-z-]*\) .*/\1/p'); fi
    if [[ $program == *translucent ]] && ((COMP_CWORD > 1)); then help+=("${COMP_WORDS[1]}"); fi
  fi
  if [[ $word == -* ]]; then choices=$("${help[@]}" --help 2>/dev/null | grep -oE -- '--[a-z][a-z-]+' | sort -u); fi
  mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
}
complete -o default -F _translucent translucent translucent-agent translucent-cache translucent-cfpd translucent-mapd \
  translucent-testbed
