<?xml version="1.0" encoding="utf-8"?>
<rss version="2.0">
  <channel>
    <title>The Gazette</title>
    <link>https://gazette.example/</link>
    <description>News of an invented town</description>
    <item>
      <title>Otters seen in the canal</title>
      <link>https://gazette.example/otters</link>
      <pubDate>Thu, 06 Mar 2025 08:00:00 GMT</pubDate>
      <description><![CDATA[<p>“The canal is cleaner than at any time in living memory,” the warden said.
        #OtterWatch</p><p><a href="/subscribe">Subscribe</a></p>]]></description>
    </item>
    <item>
      <title>Allotments to double #MorePlots</title>
      <link>https://gazette.example/allotments</link>
      <pubDate>Tue, 04 Mar 2025 08:00:00 GMT</pubDate>
      <description><![CDATA[<p>The <a href="https://council.example/plans?id=12">plan</a> adds forty plots.</p>
        <p><a href="/subscribe">Subscribe</a></p>]]></description>
    </item>
    <item>
      <title>Harbour wall to be rebuilt</title>
      <link>https://gazette.example/harbour-wall</link>
      <pubDate>Mon, 03 Mar 2025 08:00:00 GMT</pubDate>
      <description><![CDATA[<p>“We will rebuild the harbour wall before the winter storms,” the mayor said.</p>
        <p><a href="/subscribe">Subscribe</a></p>]]></description>
    </item>
  </channel>
</rss>
