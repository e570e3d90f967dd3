"""Read parts of a running server's reports."""


async def outcomes(client):
    return [each["outcomes"] for each in (await client.report())["exchanges"]]


async def billing_revenue(client, stage):
    return (await client.report())["billing"][stage]["revenue"]


async def breakdown_rows(client, query):
    found = (await client.ok("GET", f"/v1/report/breakdown?{query}"))["rows"]
    found = [row | {"impressions": row["impressions"] + row["unfilled"]} for row in found]
    return [tuple(row.values())[: list(row).index("revenue") + 1] for row in found]


async def table(client, query, *columns, **options):
    rows = (await client.ok("GET", f"/v1/report/breakdown?{query}", **options))["rows"]
    return [tuple(row[column] for column in columns) for row in rows]
