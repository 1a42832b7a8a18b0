#!/usr/bin/env bash
# Sourced by other scripts. `start_servers` exports BEDECK_POSTGRES_URL, BEDECK_MYSQL_URL and
# BEDECK_REDIS_URL. For each that is not set already it starts a throwaway server on a free loopback
# port, installing it first if need be, and stops it when the shell exits.

servers_pids=()
export PATH=$PATH:/usr/sbin

stop_servers() {
    if ((${#servers_pids[@]})); then
        kill "${servers_pids[@]}" 2>/dev/null || true
        wait "${servers_pids[@]}" 2>/dev/null || true
    fi
    rm -rf "$servers_dir"
}

# Installs Debian packages, and says so first.
install_packages() {
    local sudo=()
    ((EUID == 0)) || sudo=(sudo)
    if ! command -v apt-get >/dev/null; then
        echo "Missing: $*. Install them, or give the URLs of running servers." >&2
        return 1
    fi
    echo "Installing with apt-get: $*" >&2
    "${sudo[@]}" apt-get update -qq
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "$@" >/dev/null
}

postgres_bin() {
    local initdb
    initdb=$(command -v initdb || compgen -G '/usr/lib/postgresql/*/bin/initdb' | sort -V | tail -n 1) || return 1
    [[ -n $initdb ]] && dirname "$(realpath "$initdb")"
}

# Below the range that the system gives to outgoing connections, so that it stays free.
free_port() {
    local port
    while port=$((20000 + RANDOM % 10000)); (: <"/dev/tcp/127.0.0.1/$port") 2>/dev/null; do :; done
    echo "$port"
}

# start <name> <command…>, then `await <name> <command that succeeds once it is up…>`.
start() {
    "${@:2}" >>"$servers_dir/$1.log" 2>&1 &
    servers_pids+=($!)
}

await() {
    for _ in {1..300}; do
        "${@:2}" >/dev/null 2>&1 && return
        sleep 0.1
    done
    echo "$1 did not start:" >&2
    cat "$servers_dir/$1.log" >&2
    return 1
}

start_postgres() {
    local bin port data=$servers_dir/postgres user=()
    bin=$(postgres_bin) port=$(free_port)
    mkdir "$data"
    # PostgreSQL refuses to run as root.
    if ((EUID == 0)); then
        user=(setpriv --reuid=nobody --regid="$(id -g nobody)" --clear-groups)
        chown nobody "$data"
    fi
    (cd / && "${user[@]}" "$bin/initdb" -D "$data" -U bedeck -A trust --no-sync >"$servers_dir/postgres.log" 2>&1) || true
    start postgres env -C / "${user[@]}" "$bin/postgres" -D "$data" -p "$port" -c listen_addresses=127.0.0.1 \
        -c unix_socket_directories= -c fsync=off -c deadlock_timeout=20ms -c max_connections=200
    await postgres "$bin/pg_isready" -h 127.0.0.1 -p "$port"
    export BEDECK_POSTGRES_URL=postgres://bedeck@127.0.0.1:$port/postgres
}

start_mariadb() {
    local port data=$servers_dir/mariadb
    local options=(--no-defaults --datadir="$data" --innodb-log-file-size=16M --innodb-flush-log-at-trx-commit=0)
    port=$(free_port)
    ((EUID != 0)) || options+=(--user=root)
    mariadb-install-db "${options[@]}" --auth-root-authentication-method=normal --skip-test-db >"$servers_dir/mariadb.log" 2>&1 || true
    start mariadb mariadbd "${options[@]}" --bind-address=127.0.0.1 --port="$port" --socket="$data/socket" \
        --pid-file="$data/pid" --skip-name-resolve --max-connect-errors=1000000
    await mariadb mariadb-admin --no-defaults -h 127.0.0.1 -P "$port" -u root ping
    export BEDECK_MYSQL_URL=mysql://root@127.0.0.1:$port
}

start_redis() {
    local port
    port=$(free_port)
    start redis redis-server --bind 127.0.0.1 --port "$port" --save '' --dir "$servers_dir"
    await redis redis-cli -h 127.0.0.1 -p "$port" ping
    export BEDECK_REDIS_URL=redis://127.0.0.1:$port
}

start_servers() {
    local missing=()
    [[ -n ${BEDECK_POSTGRES_URL:-} ]] || postgres_bin >/dev/null || missing+=(postgresql)
    [[ -n ${BEDECK_MYSQL_URL:-} ]] || command -v mariadbd >/dev/null || missing+=(mariadb-server)
    # Needed even with a URL: the tests of outages kill servers of their own.
    command -v redis-server >/dev/null || missing+=(redis-server)
    command -v openssl >/dev/null || missing+=(openssl)
    # The tests of cancelled statements start poolers of their own.
    command -v pgbouncer >/dev/null || missing+=(pgbouncer)
    ((${#missing[@]} == 0)) || install_packages "${missing[@]}"

    servers_dir=$(mktemp -d)
    chmod 711 "$servers_dir"
    trap stop_servers EXIT
    [[ -n ${BEDECK_POSTGRES_URL:-} ]] || start_postgres
    [[ -n ${BEDECK_MYSQL_URL:-} ]] || start_mariadb
    [[ -n ${BEDECK_REDIS_URL:-} ]] || start_redis
}
