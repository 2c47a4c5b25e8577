"""Real servers other than the package's own OxigraphServer.

Each has `url`, `update_url`, `update(sparql)` and `load(content)`, which takes N-Quads or a History.
The servers that run on Java are in `support.java`.
"""

import json
import os
import shutil
import socket
import subprocess
import time
import urllib.parse
import urllib.request

import pyoxigraph

VIRTUOSO_INI = """
[Database]
DatabaseFile = db.db
ErrorLogFile = db.log
LockFile = db.lck
TransactionFile = db.trx
xa_persistent_file = db.pxa
TempStorage = TempDatabase
[TempDatabase]
DatabaseFile = temp.db
TransactionFile = temp.trx
[Parameters]
ServerPort = 127.0.0.1:{sql}
DisableUnixSocket = 1
CaseMode = 2
DirsAllowed = .
NumberOfBuffers = 20000
[HTTPServer]
ServerPort = 127.0.0.1:{http}
ServerThreads = 10
Charset = UTF-8
[SPARQL]
ResultSetMaxRows = 10000
"""
LOADED = "G not in (select id from own_graphs)"
LEFT_OVER = "A row has outlasted its deletion."
#: This deletes what was loaded, and prints `LEFT_OVER` if either of the two full indexes still has a row of it.
VIRTUOSO_CLEARING = [
    "log_enable(2)",
    f"delete from DB.DBA.RDF_QUAD where {LOADED}",
    *[
        f"select top 1 '{LEFT_OVER}' as fault from DB.DBA.RDF_QUAD table option (index {index}, index_only)"
        f" where {LOADED}"
        for index in ("RDF_QUAD", "RDF_QUAD_POGS")
    ],
]


class VirtuosoError(Exception):
    pass


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def post(url, **form):
    body = urllib.parse.urlencode(form).encode()
    request = urllib.request.Request(url, body, {"Accept": "application/sparql-results+json"})
    with urllib.request.urlopen(request, timeout=300) as reply:
        return reply.read()


def as_nquads(content):
    if isinstance(content, bytes):
        return content
    text = content if isinstance(content, str) else content.nquads()
    return text.encode()


def upload(url, content, media_type="application/n-quads", method="POST"):
    request = urllib.request.Request(url, as_nquads(content), {"Content-Type": media_type}, method=method)
    with urllib.request.urlopen(request, timeout=1800) as reply:
        return reply.read()


def select(url, query):
    rows = json.loads(post(url, query=query))["results"]["bindings"]
    return [{name: term["value"] for name, term in row.items()} for row in rows]


def wait_for(url, process):
    for _ in range(6000):
        try:
            return post(url, query="ASK {}")
        except OSError:
            assert process.poll() is None, "the server stopped"
            time.sleep(0.05)
    raise TimeoutError(url)


class Virtuoso:
    """Virtuoso at its shipped row cap. Triples with no graph go to <urn:x:default>."""

    installed = bool(shutil.which("virtuoso-t") and shutil.which("isql-vt"))

    def __init__(self, folder):
        self.folder, self.sql_port, port = folder, free_port(), free_port()
        self.url = f"http://127.0.0.1:{port}/sparql"
        self.update_url = self.url
        #: The same endpoint behind Digest authentication, for the user and password in `account`.
        self.digest_url, self.account = f"{self.url}-auth", ("dba", "dba")
        (folder / "virtuoso.ini").write_text(VIRTUOSO_INI.format(sql=self.sql_port, http=port))
        self._used_by = None
        self._start()
        self.sql(
            "create table own_graphs (id iri_id_8 primary key);"
            "insert into own_graphs select distinct G from DB.DBA.RDF_QUAD;"
            'grant SPARQL_UPDATE to "SPARQL";'
            "DB.DBA.RDF_DEFAULT_USER_PERMS_SET('nobody', 7);"
            "checkpoint;"
        )
        shutil.copyfile(folder / "db.db", folder / "empty.copy")

    def _start(self):
        command = ["virtuoso-t", "+foreground", "+configfile", "virtuoso.ini"]
        self.process = subprocess.Popen(
            command, cwd=self.folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        wait_for(self.url, self.process)

    def start_afresh(self):
        """Start again at the same address, on a database that has never been loaded."""
        self.close()
        for path in [*self.folder.glob("db.*"), *self.folder.glob("temp.*")]:
            path.unlink()
        shutil.copyfile(self.folder / "empty.copy", self.folder / "db.db")
        self._start()

    def _leave_no_trace_for_other_tests(self):
        """Odd values can leave its indexes out of order, and a later read can then hang. So each folder starts anew."""
        folder = os.environ.get("PYTEST_CURRENT_TEST", "").partition(".py")[0].rpartition("/")[0]
        if self._used_by not in (None, folder):
            self.start_afresh()
        self._used_by = folder

    def sql(self, statements):
        self._leave_no_trace_for_other_tests()
        command = ["isql-vt", f"127.0.0.1:{self.sql_port}", "dba", "dba", f"exec={statements}"]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        if "*** Error" in done.stdout + done.stderr or LEFT_OVER in done.stdout:
            raise VirtuosoError(done.stdout + done.stderr)

    def update(self, sparql):
        post(self.update_url, update=sparql)

    def load(self, content, text_index=False):
        """With `text_index`, all literals are indexed. Virtuoso keeps them in its index for good."""
        (self.folder / "load.nq").write_bytes(as_nquads(content))
        statements = list(VIRTUOSO_CLEARING)
        if text_index:
            statements.append("DB.DBA.RDF_OBJ_FT_RULE_ADD(null, null, 'tests')")
        statements.append("DB.DBA.TTLP(file_to_string_output('load.nq'), '', 'urn:x:default', 512)")
        if text_index:
            statements.append("DB.DBA.VT_INC_INDEX_DB_DBA_RDF_OBJ()")
        script = "; ".join(statements) + ";"
        try:
            self.sql(script)
        except (VirtuosoError, subprocess.CalledProcessError):
            # Its indexes lose their order once dates with and without a zone have met in them. Then a row can
            # outlast its deletion, an insertion can fail, or the server can crash while it is cleared.
            self.start_afresh()
            self.sql(script)
        return self.url

    def close(self):
        self.process.kill()
        self.process.wait()


class Scratch:
    """The user's own endpoint. It must start empty, since the suite clears it again and again."""

    def __init__(self, url, update_url):
        self.url, self.update_url = url, update_url
        held = select(url, "SELECT ?s { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } } LIMIT 1")
        assert not held, f"{url} is not empty; the contract suite runs only on a scratch endpoint"

    def update(self, sparql):
        post(self.update_url, update=sparql)

    def load(self, content):
        statements = [
            f"{quad.triple} ."
            if isinstance(quad.graph_name, pyoxigraph.DefaultGraph)
            else f"GRAPH {quad.graph_name} {{ {quad.triple} }}"
            for quad in pyoxigraph.parse(as_nquads(content), pyoxigraph.RdfFormat.N_QUADS)
        ]
        self.close()
        post(self.update_url, update="INSERT DATA {\n" + "\n".join(statements) + "\n}")
        return self.url

    def close(self):
        post(self.update_url, update="DROP ALL")
